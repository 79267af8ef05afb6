"""A log's errors as two drawings for the report: over time, and around the true position."""

from collections.abc import Sequence

from harness.conform.gnss.measure import Error, Measurements
from harness.markup import Markup, tag

WIDTH = 560
HEIGHT = 260
MARGIN = 44
_INK = "#17202b"
_DOTS = "#1457b8"


def error_plots(found: Measurements, limit_m: float) -> Markup:
    errors = found.plotted
    if not errors:
        return tag("p", "No fix could be compared with the truth.")
    largest_m = 1.1 * max(limit_m, *(error.distance_m for error in errors))
    caption = (
        f"The dashed lines are the limit of {limit_m:g} m. In a long log, each dot is the worst fix of its stretch."
    )
    plots = _over_time(errors, found.length_s, limit_m, largest_m), _around_the_truth(errors, limit_m, largest_m)
    return tag("div", tag("div", *plots, class_="calls"), tag("small", caption))


def _over_time(errors: Sequence[Error], length_s: float, limit_m: float, largest_m: float) -> Markup:
    right = WIDTH - 10
    bottom = HEIGHT - 24

    def y_of(metres: float) -> float:
        return bottom - (bottom - 24) * metres / largest_m

    dots = [_dot(MARGIN + (right - MARGIN) * each.elapsed_s / length_s, y_of(each.distance_m)) for each in errors]
    return _drawing(
        WIDTH,
        "Error over time",
        tag("path", d=f"M{MARGIN} 24V{bottom}H{right}", fill="none", stroke=_INK),
        tag("path", d=f"M{MARGIN} {y_of(limit_m):.1f}H{right}", stroke=_INK, stroke_dasharray="6 4"),
        _label(MARGIN - 4, 30, f"{largest_m:.3g}", "end"),
        _label(MARGIN - 4, bottom, "0", "end"),
        _label(MARGIN, 14, "Error in m, over time", "start"),
        _label(right, HEIGHT - 6, f"{length_s:.0f} s", "end"),
        *dots,
    )


def _around_the_truth(errors: Sequence[Error], limit_m: float, largest_m: float) -> Markup:
    middle = HEIGHT / 2
    per_metre = (middle - 20) / largest_m
    circle = {"cx": f"{middle}", "cy": f"{middle}", "r": f"{limit_m * per_metre:.1f}"}
    return _drawing(
        HEIGHT,
        "Errors around the true position",
        tag("path", d=f"M20 {middle}H{HEIGHT - 20}M{middle} 20V{HEIGHT - 20}", stroke="#9aa5b4"),
        tag("circle", **circle, fill="none", stroke=_INK, stroke_dasharray="6 4"),
        _label(middle, 14, "North", "middle"),
        _label(HEIGHT, middle - 4, "East", "end"),
        *(_dot(middle + each.east_m * per_metre, middle - each.north_m * per_metre) for each in errors),
    )


def _drawing(width: int, label: str, *content: Markup) -> Markup:
    size = {"viewBox": f"0 0 {width} {HEIGHT}", "width": f"{width}"}
    return tag("svg", *content, **size, role="img", aria_label=label, font_size="13")


def _dot(x: float, y: float) -> Markup:
    return tag("circle", cx=f"{x:.1f}", cy=f"{y:.1f}", r="1.6", fill=_DOTS)


def _label(x: float, y: float, text: str, anchor: str) -> Markup:
    return tag("text", text, x=f"{x:g}", y=f"{y:g}", text_anchor=anchor)
