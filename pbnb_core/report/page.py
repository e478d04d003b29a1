"""The report's HTML. Every text is escaped here, and nowhere else."""

import base64
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from pbnb_core.explain.claims import Table

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white; margin: 2em auto;
  max-width: 58em; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em }
h2 { font-size: 1.2em; border-bottom: 2px solid #0072b2; margin-top: 1.6em; break-after: avoid }
p { margin: 0.5em 0 }
p.lead { background: #e8f2f9; border-left: 4px solid #0072b2; padding: 0.5em 0.8em; break-after: avoid }
div.table { overflow-x: auto }
table { border-collapse: collapse; margin: 0.7em 0; font-variant-numeric: tabular-nums;
  overflow-wrap: break-word }
th, td { text-align: left; vertical-align: top; padding: 0.15em 1.2em 0.15em 0;
  border-bottom: 1px solid #ddd }
th { border-color: #555 }
tr, figure { break-inside: avoid }
table.wide { font-size: 0.85em }
table.wide th, table.wide td { padding-right: 0.7em }
figure { margin: 1.5em 0 }
img { max-width: 100% }
figcaption { color: #444; font-size: 0.9em }
.long { overflow-wrap: anywhere; min-width: 7em }
@page { margin: 18mm }
@page landscape { size: landscape; margin: 12mm }
@media print {
  body { font-size: 10pt; margin: 0; max-width: none; padding: 0 }
  div.table { overflow-x: visible }
  table.wide { font-size: 7.5pt }
  section:has(div.widest) { page: landscape }
  img { max-height: 200mm; object-fit: contain; object-position: left }
}
"""
WIDE, WIDEST = 7, 11  # columns, from which a table is set in smaller type, and printed across the page
LONG = 16  # letters, beyond which a word may be broken


class Lead(NamedTuple):
    """A sentence that a hurried reader should not miss."""

    text: str


class Picture(NamedTuple):
    png: bytes
    width: int  # on a screen
    caption: str


Block = str | Table | Lead | Picture


def _row(cells: list[str], tag: str) -> str:
    kinds = (' class="long"' * any(len(word) > LONG for word in cell.split()) for cell in cells)
    marked = (f"<{tag}{kind}>{escape(cell)}</{tag}>" for cell, kind in zip(cells, kinds, strict=True))
    return f"<tr>{''.join(marked)}</tr>\n"


def size_of(cells: list[str]) -> int:
    """In bytes, as a table's row."""
    return len(_row(cells, "td").encode(errors="replace"))


def _block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>\n" if block else ""
    if isinstance(block, Lead):
        return f'<p class="lead">{escape(block.text)}</p>\n'
    if isinstance(block, Picture):
        source, caption = base64.b64encode(block.png).decode(), escape(block.caption)
        image = f'<img src="data:image/png;base64,{source}" width="{block.width}" alt="{caption}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>\n"
    head, body = _row(block[0], "th"), "".join(_row(row, "td") for row in block[1:])
    kind, widest = ' class="wide"' * (len(block[0]) >= WIDE), " widest" * (len(block[0]) >= WIDEST)
    table = f"<table{kind}>\n<thead>{head}</thead>\n<tbody>\n{body}</tbody></table>"
    return f'<div class="table{widest}">{table}</div>\n'


def render(title: str, sections: dict[str, Sequence[Block]]) -> str:
    """A section with nothing in it is left out."""
    body = "".join(
        f"<section>\n<h2>{escape(heading)}</h2>\n{''.join(map(_block, blocks))}</section>\n"
        for heading, blocks in sections.items()
        if blocks
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{escape(title)}</h1>\n{body}</body>\n</html>\n"
    )
