"""Figures without pyplot, which keeps global state and wants a display."""

import io
from pathlib import Path
from typing import Any

from modem.errors import EcallError, require
from modem.host.files import whole_file
from modem.host.reports import printable


def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (9, 5), **sharing: Any) -> tuple[Any, Any]:
    """A figure and its axes, as a flat array."""
    figure = require("matplotlib.figure", "lab").Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
    for axis in axes:
        axis.grid(alpha=0.25)
    return figure, axes


def literal(text: object) -> str:
    """Users' text for a label, where matplotlib would read $ as mathematics and a leading _ as hidden."""
    return printable(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def save_figure(figure: Any, path: Path) -> None:
    try:
        with whole_file(path, 0o644) as scratch:
            figure.savefig(scratch, dpi=110, format=path.suffix[1:].lower() or "png")
    except (OSError, ValueError) as error:
        raise EcallError(f"cannot write the plot {path}: {error}") from None


def png_bytes(figure: Any) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()
