"""Write the pieces of HTML from which a page is built, and hold its style sheet.

Names, headers and messages come from the user's file, so they must be escaped. All such text enters the page through
`element` or `picture`, which escape it. `around` only joins pieces that are HTML already.
"""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

from jaxlife import __version__
from jaxlife.reports.digits import MISSING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = (
    "<meta charset=utf-8><meta name=viewport content='width=device-width, initial-scale=1'>"
    "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)
_DPI = 160  # so that the labels of a figure can be read at a phone's width
_STYLE = """
:root { --ink: #1a1a1a; --soft: #555; --rule: #ccd3d9; --accent: #005a8e; --warning: #b34700; }
* { box-sizing: border-box; }
body { font: 16px/1.45 system-ui, sans-serif; color: var(--ink); background: #fff; max-width: 68rem;
  margin: 1.2rem auto 3rem; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.05rem; margin: 0; } h3 { font-size: 1rem; margin: 1.4rem 0 0.3rem; } p { margin: 0.4rem 0; }
h2 { font-size: 1.25rem; color: var(--accent); margin: 2.2rem 0 0.6rem; break-after: avoid; }
header { border-bottom: 2px solid var(--accent); padding-bottom: 0.2rem; }
.answer { display: grid; grid-template-columns: 1fr 1fr; grid-template-rows: auto 1fr; gap: 0 2rem;
  margin-top: 0.9rem; }
.answer > * { min-width: 0; } .answer figure { grid-area: 1 / 2 / 3 / 3; }
.answer h2 { font-size: 1.6rem; line-height: 1.2; margin: 0 0 0.6rem; }
.tiles { display: grid; grid-template-columns: 1fr 1fr; gap: 0.6rem; margin: 0.5rem 0; }
.tile { background: #edf5fa; border: 1px solid var(--rule); border-radius: 6px; padding: 0.4rem 0.7rem; }
.tile p { margin: 0; } .value { font-size: 1.7rem; font-weight: 650; line-height: 1.2; }
.value span { font-size: 0.9rem; font-weight: 400; }
.warnings { list-style: none; background: #fff5e8; border-left: 4px solid var(--warning); margin: 0.6rem 0;
  padding: 0.3rem 0.7rem; font-size: 0.92rem; }
.warnings li { margin: 0.25rem 0; } .warnings b { color: var(--warning); }
/* Many browsers hide scroll bars, so a shadow shows that more columns follow. White covers it at the table's end. */
.table { overflow-x: auto; margin: 0.4rem 0;
  background: linear-gradient(#fff, #fff) right / 1rem 100% no-repeat local,
    linear-gradient(to left, #0005, #0000) right / 1rem 100% no-repeat scroll; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 0.2rem 0.7rem; text-align: right; white-space: nowrap; }
th:first-child, td:first-child { text-align: left; white-space: normal; padding-left: 0.2rem; }
thead { border-top: 2px solid; border-bottom: 1px solid; } tbody { border-bottom: 2px solid; }
.answer td, .answer th { white-space: normal; } .answer table { font-size: 0.92rem; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 1.2rem 2rem; }
.figures > * { min-width: 0; } .figures h3 { margin-top: 0.4rem; }
figure { margin: 0; break-inside: avoid; } img { width: 100%; display: block; }
figcaption, .note { font-size: 0.85rem; color: var(--soft); }
.studies { display: flex; flex-wrap: wrap; gap: 0.4rem 2.5rem; }
.questions { display: grid; gap: 0.6rem 1.2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(30rem, 100%), 1fr)); }
.settled, .concern { border-left: 4px solid var(--accent); background: #edf5fa; padding: 0.2rem 0.8rem; }
.concern { border-color: var(--warning); background: #fff5e8; } .concern b { color: var(--warning); }
.questions h3 { margin: 0.3rem 0 0; } .questions p { font-size: 0.95rem; } section h2 { margin-top: 1rem; }
.studies > * { min-width: 0; } .studies h3 { margin-top: 0.3rem; } .studies table, .text table { font-size: 0.88rem; }
.studies td, .studies th, .text td, .text th { padding: 0.1rem 0.45rem; }
.text td:nth-child(2), .text th:nth-child(2) { text-align: left; white-space: pre; } .text td { vertical-align: top; }
.caption { margin-top: 1.6rem; } .wide { grid-column: 1 / -1; max-width: 52rem; }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(17rem, 1fr)); margin-top: 1rem; }
.table + .figures, .note + .figures, div + .figures { margin-top: 1.2rem; }
@media screen and (max-width: 44rem) {
  body { font-size: 15px; margin-top: 0.6rem; padding: 0 0.7rem; }
  .answer { display: block; margin-top: 0.5rem; } .answer h2 { font-size: 1.3rem; margin-bottom: 0.3rem; }
  .value { font-size: 1.35rem; } .warnings { font-size: 0.85rem; } th, td { padding: 0.2rem 0.35rem; }
}
@media print {
  body { font-size: 10pt; margin: 0; } .figures { grid-template-columns: 1fr 1fr; }
  .table { overflow: visible; break-inside: avoid; } h3 { break-after: avoid; }
}
"""


def around(tag: str, pieces: Iterable[str], css: str = "") -> str:
    """Return the pieces inside one tag, with the CSS class `css`. They must be HTML already, and are not escaped."""
    return f"<{tag}{f' class={css}' if css else ''}>{''.join(pieces)}</{tag}>"


def element(tag: str, text: str, css: str = "") -> str:
    """Return the text, escaped, inside one tag with the CSS class `css`."""
    return around(tag, [escape(text)], css)


def note(text: str) -> str:
    """Return the text as a paragraph in small grey type."""
    return element("p", text, "note")


def table(rows: Sequence[Mapping[str, object]]) -> str:
    """Return a table of these rows, whose keys are the headings. A column that is `MISSING` throughout is left out."""
    names = [name for name in rows[0] if any(row[name] != MISSING for row in rows)]
    head = around("thead", [around("tr", (element("th", name) for name in names))])
    body = around("tbody", (around("tr", (element("td", str(row[name])) for name in names)) for row in rows))
    return around("div", [around("table", [head, body])], "table")


def picture(figure: "Figure", caption: str, css: str = "", alt: str = "") -> str:
    """Return a figure with its caption. The image is embedded, so that the page needs no other file."""
    figure.savefig(png := io.BytesIO(), format="png", dpi=_DPI, metadata={"Software": None})
    content = base64.b64encode(png.getvalue()).decode()
    image = f'<img src="data:image/png;base64,{content}" alt="{escape(alt or caption)}">'
    return around("figure", [image, element("figcaption", caption)], css)


def document(title: str, body: Iterable[str]) -> str:
    """Return a whole page from pieces of HTML. It has no scripts and loads nothing, so it can be sent as one file."""
    head = around("head", [_HEAD, element("title", title), around("style", [_STYLE])])
    pieces = [*body, note(f"Made by jaxlife {__version__}.")]
    return f"<!doctype html><html lang=en>{head}<body>\n" + "\n".join(pieces) + "\n</body></html>\n"
