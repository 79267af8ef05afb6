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

# Weighted sums over measurements: of the slopes' products, of each slope times the error, and of the squared error.
cdef struct Normal:
    double xx, xy, yy, x, y, cost

# A measurement less its prediction, and how that prediction changes with the position.
cdef struct Residual:
    double error, slope_x, slope_y


cdef inline Residual residual_of(const double *row, double x, double y) noexcept nogil:
    cdef double east = x - row[<int>EAST]
    cdef double north = y - row[<int>NORTH]
    cdef double squared = east * east + north * north
    if row[<int>KIND] == BEARING:
        squared += 1e-6
        return Residual(remainder(row[<int>VALUE] - atan2(east, north), 2 * M_PI), north / squared, -east / squared)
    cdef double distance = sqrt(squared + row[<int>HEIGHT] * row[<int>HEIGHT] + 1e-12)
    return Residual(row[<int>VALUE] - distance, east / distance, north / distance)


cdef inline void accumulate(Normal *sums, Residual residual, double weight) noexcept nogil:
    sums.xx += weight * residual.slope_x * residual.slope_x
    sums.xy += weight * residual.slope_x * residual.slope_y
    sums.yy += weight * residual.slope_y * residual.slope_y
    sums.x += weight * residual.slope_x * residual.error
    sums.y += weight * residual.slope_y * residual.error
    sums.cost += weight * residual.error * residual.error


cdef Normal normal_equations(const double[:, ::1] rows, double x, double y) noexcept nogil:
    cdef Normal sums = Normal(0, 0, 0, 0, 0, 0)
    cdef Residual residual, of_arrivals = Residual(0, 0, 0)
    cdef double weight, arrivals_weight = 0
    cdef Py_ssize_t i
    for i in range(rows.shape[0]):
        residual = residual_of(&rows[i, 0], x, y)
        weight = rows[i, WEIGHT]
        accumulate(&sums, residual, weight)
        if rows[i, KIND] == ARRIVAL:
            arrivals_weight += weight
            of_arrivals.error += weight * residual.error
            of_arrivals.slope_x += weight * residual.slope_x
            of_arrivals.slope_y += weight * residual.slope_y
    if arrivals_weight:  # the send time takes up whatever the arrivals have in common
        accumulate(&sums, of_arrivals, -1 / arrivals_weight)
    return sums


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
            x = starts[start, 0]
            y = starts[start, 1]
            damping = 1e-3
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
                    x += dx
                    y += dy
                    here = there
                    damping /= 8
                else:
                    damping *= 10
            minima[start, 0] = x
            minima[start, 1] = y
            minima[start, 2] = max(here.cost, 0)
    return result
