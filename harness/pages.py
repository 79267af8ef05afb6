"""The reports' pages, from the templates beside this file. Every value is escaped, so text stays text."""

import base64
import functools

import jinja2

from modem.host.reports import printable


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def data_uri(content: bytes, media_type: str) -> str:
    """So that a page needs no other file."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


@functools.cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("harness"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _shown(value: object) -> object:
    if value is None:
        return "\u2013"
    if isinstance(value, float):
        return f"{value:.4g}"
    if type(value) is str:  # what a macro gives is HTML already
        return printable(value)
    return value
