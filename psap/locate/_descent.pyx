# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Damped least squares for a position, from several starting points.

The send time is carried in metres, which is Borsodi's conditioning, and is solved for in closed form at each step.
"""

from libc.math cimport M_PI, atan2, fabs, remainder, sqrt

import numpy as np

cdef enum:
    # The columns of a measurement, and the values of KIND.
    EAST, NORTH, HEIGHT, KIND, VALUE, WEIGHT, COLUMNS
cdef enum:
    ARRIVAL, RANGE, BEARING
cdef enum:
    MAX_STEPS = 80

cdef struct Normal:
    double xx, xy, yy, x, y, cost


cdef Normal normal_equations(const double[:, ::1] rows, double x, double y) noexcept nogil:
    cdef Normal n = Normal(0, 0, 0, 0, 0, 0)
    cdef double east, north, distance, error, gx, gy, w, total = 0, mean_x = 0, mean_y = 0, mean_error = 0
    cdef Py_ssize_t i
    for i in range(rows.shape[0]):
        east, north, w = x - rows[i, EAST], y - rows[i, NORTH], rows[i, WEIGHT]
        if rows[i, KIND] == BEARING:
            distance = east * east + north * north + 1e-6
            error, gx, gy = remainder(rows[i, VALUE] - atan2(east, north), 2 * M_PI), north / distance, -east / distance
        else:
            distance = sqrt(east * east + north * north + rows[i, HEIGHT] * rows[i, HEIGHT] + 1e-12)
            error, gx, gy = rows[i, VALUE] - distance, east / distance, north / distance
        n = Normal(n.xx + w * gx * gx, n.xy + w * gx * gy, n.yy + w * gy * gy,
                   n.x + w * gx * error, n.y + w * gy * error, n.cost + w * error * error)
        if rows[i, KIND] == ARRIVAL:
            total, mean_x, mean_y, mean_error = total + w, mean_x + w * gx, mean_y + w * gy, mean_error + w * error
    if total == 0:
        return n
    return Normal(n.xx - mean_x * mean_x / total, n.xy - mean_x * mean_y / total, n.yy - mean_y * mean_y / total,
                  n.x - mean_x * mean_error / total, n.y - mean_y * mean_error / total,
                  n.cost - mean_error * mean_error / total)


def descend(const double[:, ::1] rows, const double[:, ::1] starts):
    """For each start, a row of east, north and the weighted sum of squared errors at the nearest minimum."""
    if rows.shape[1] != COLUMNS or starts.shape[1] != 2:
        raise ValueError(f"expected measurements of {COLUMNS} columns and starts of 2")
    result = np.empty((starts.shape[0], 3))
    cdef double[:, ::1] minima = result
    cdef double x, y, dx, dy, damping, extra, determinant
    cdef Normal here, there
    cdef Py_ssize_t start
    with nogil:
        for start in range(starts.shape[0]):
            x, y, damping = starts[start, 0], starts[start, 1], 1e-3
            here = normal_equations(rows, x, y)
            for _ in range(MAX_STEPS):
                extra = damping * (here.xx + here.yy)
                determinant = (here.xx + extra) * (here.yy + extra) - here.xy * here.xy
                dx = ((here.yy + extra) * here.x - here.xy * here.y) / determinant
                dy = ((here.xx + extra) * here.y - here.xy * here.x) / determinant
                if not fabs(dx) + fabs(dy) > 1e-4:
                    break
                there = normal_equations(rows, x + dx, y + dy)
                if there.cost < here.cost:
                    x, y, here, damping = x + dx, y + dy, there, damping / 8
                else:
                    damping *= 10
            minima[start, 0], minima[start, 1], minima[start, 2] = x, y, max(here.cost, 0)
    return result
