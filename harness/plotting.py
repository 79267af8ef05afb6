"""Figures without pyplot, which keeps global state and wants a display."""

import io
from pathlib import Path
from typing import Any

from modem.errors import EcallError, require
from modem.host.files import whole_file
from modem.host.reports import printable

# These differ in print and to the colour-blind as well.
LINE_STYLES = tuple(
    {"color": colour, "linestyle": dashes, "marker": marker, "markersize": 4, "linewidth": 1.2}
    for colour, dashes, marker in (
        ("#0072b2", "-", "o"),
        ("#d55e00", "--", "s"),
        ("#009e73", "-.", "^"),
        ("#cc79a7", ":", "v"),
        ("#000000", "-", "x"),
        ("#e69f00", "--", "D"),
    )
)


def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (9, 5), **sharing: Any) -> tuple[Any, Any]:
    """A figure and its axes, as a flat array."""
    figure = require("matplotlib.figure", "lab").Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
    for axis in axes:
        axis.grid(alpha=0.25)
    return figure, axes


def small_figure() -> tuple[Any, Any]:
    """A figure with one axis, whose text can still be read when it is as wide as a phone."""
    figure, axes = new_figure(size=(3.9, 3.4))
    return figure, axes[0]


def literal(text: object) -> str:
    """Users' text for a label, where matplotlib would read $ as mathematics and a leading _ as hidden."""
    return printable(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def save_figure(figure: Any, path: Path) -> None:
    try:
        with whole_file(path, 0o644) as scratch:
            figure.savefig(scratch, dpi=110, format=path.suffix[1:].lower() or "png")
    except (OSError, ValueError) as error:
        raise EcallError(f"cannot write the plot {path}: {error}") from None


def png_bytes(figure: Any, dots_per_inch: int = 100) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dots_per_inch)
    return image.getvalue()
