"""HTML for reports. Text stays text unless it is wrapped in Markup."""

import html
from collections.abc import Iterable, Sequence

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #17202b; max-width: 1150px; margin: 24px auto; padding: 0 16px; }
table { border-collapse: collapse; margin: 8px 0 20px; display: block; overflow-x: auto; }
th, td { padding: 4px 12px; border-bottom: 1px solid #d5dbe3; text-align: left; vertical-align: top; }
th { background: #eef1f5; } img { max-width: 100%; }
.passed, .failed, .unknown { color: #fff; padding: 1px 10px; border-radius: 5px; background: #146c3b; }
.failed { background: #b3261e; } .unknown { background: #566273; white-space: nowrap; }
.calls { display: flex; flex-wrap: wrap; gap: 8px 32px; } svg { max-width: 100%; } td b { white-space: nowrap; }
pre { max-width: 590px; white-space: pre-wrap; overflow-wrap: anywhere; font-size: 12px; }
@media print {
  body { font-size: 9pt; margin: 0; padding: 0; } audio { display: none; } section { break-inside: avoid; }
  table { display: table; width: 100%; } th, td { padding: 2px 4px; overflow-wrap: anywhere; }
  td b, .unknown { white-space: normal; } th, td:first-child, td > div > a { overflow-wrap: normal; }
  .passed, .failed, .unknown { color: #000; background: none; padding: 0 3px; }
  .failed { border: 2px solid; font-weight: 700; text-transform: uppercase; }
}
"""


class Markup(str):
    """Text that is HTML already. All other text is escaped."""


def _escaped(value: object) -> str:
    if isinstance(value, Markup):
        return value
    return html.escape("\u2013" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value))


def tag(name: str, *content: object, **attributes: str) -> Markup:
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"' for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{''.join(map(_escaped, content))}</{name}>")


def table(headings: Sequence[object], rows: Iterable[Sequence[object]]) -> Markup:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("tr", *(tag("th", heading) for heading in headings)), *body)


def document(title: str, body: Iterable[Markup]) -> str:
    head = Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">')
    parts = tag("head", head, tag("title", title), tag("style", Markup(_STYLE))), tag("body", *body)
    return f"<!doctype html>\n{tag('html', *parts, lang='en')}\n"
