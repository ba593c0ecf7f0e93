"""Blocks as HTML. Formulas are MathML and pictures are embedded, so nothing is fetched or run."""

import base64
import importlib.util
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from rpgt import __version__
from rpgt.core.errors import require
from rpgt.core.results import Table
from rpgt.display.blocks import (
    Block,
    Formula,
    Heading,
    Paragraph,
    Picture,
    cell_text,
    numeric_columns,
)


def can_typeset() -> bool:
    return importlib.util.find_spec("latex2mathml") is not None


def _formula(formula: Formula) -> str:
    convert = require("latex2mathml.converter", "report").convert
    pieces = []
    for piece in formula.pieces:
        plain = piece.replace("\\bigl", "").replace("\\bigr", "").replace("\\big/", "/")
        # Browsers without a font for mathematics stretch brackets badly.
        markup = convert(plain.replace("\\left", "").replace("\\right", ""))
        pieces.append(
            markup.replace(
                ' xmlns="http://www.w3.org/1998/Math/MathML" display="inline"',
                ' displaystyle="true"',
            )
        )
    return f'<p class="formula">{"<wbr>".join(pieces)}</p>'


def _table(table: Table) -> str:
    """A table with its caption and note, numbers set to the right."""
    sides = ["right" if number else "left" for number in numeric_columns(table)]

    def row(cells: Sequence[object], tag: str) -> str:
        texts = (escape(cell_text(cell)) for cell in cells)
        glued = (text.replace(", ", ",&nbsp;") if text.startswith("(") else text for text in texts)
        pairs = zip(glued, sides, strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{s}">{t}</{tag}>' for t, s in pairs)
            + "</tr>"
        )

    body = "\n".join(row(cells, "td") for cells in table.rows)
    caption = f"<caption>{escape(table.title)}</caption>" if table.title else ""
    note = f'<p class="note">{escape(table.note)}</p>' if table.note else ""
    head = f"<thead>{row(table.header, 'th')}</thead>"
    return f'<div class="table"><table>{caption}{head}\n<tbody>{body}</tbody></table></div>{note}'


def _block(block: Block, number: int) -> str:
    match block:
        case Heading(text, level):
            return f'<h{level} id="part-{number}">{escape(text)}</h{level}>'
        case Paragraph(text):
            return f"<p>{escape(text)}</p>"
        case Formula():
            return _formula(block)
        case Picture(_, caption, source):
            data = base64.b64encode(source.to_bytes("svg")).decode()
            image = f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{data}">'
            return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"
    return _table(block)


def to_html(blocks: Iterable[Block]) -> str:
    return "\n".join(_block(block, number) for number, block in enumerate(blocks))


def to_html_file(blocks: Iterable[Block]) -> str:
    return f'<!doctype html>\n<meta charset="utf-8">\n<title>rpgt</title>\n{to_html(blocks)}\n'


def to_page(title: str, blocks: Sequence[Block]) -> str:
    jinja2 = require("jinja2", "report")
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    sections = [
        (n, b.text) for n, b in enumerate(blocks) if isinstance(b, Heading) and b.level == 2
    ]
    template = jinja2.Environment(autoescape=True).from_string(source)
    return str(
        template.render(title=title, sections=sections, body=to_html(blocks), version=__version__)
    )
