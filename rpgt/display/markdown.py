"""Blocks as Markdown, with formulas between dollar signs."""

import html
import re
from collections.abc import Iterable

from rpgt.core.results import Table
from rpgt.display.blocks import Block, Formula, Heading, Paragraph, cell_text, numeric_columns
from rpgt.display.text import printable

_LINE = 170  # characters of LaTeX that about fill a line


def _escape(text: str) -> str:
    text = html.escape(printable(" ".join(text.split())), quote=False)
    return re.sub(r"[\\`*_\[\]|$#~]", r"\\\g<0>", text)


def _formula(formula: Formula) -> str:
    lines = [formula.pieces[0] + " &"]
    for piece in formula.pieces[1:]:
        if len(lines[-1]) + len(piece) > _LINE and not lines[-1].endswith("&"):
            lines.append("&")
        lines[-1] += " " + piece.removeprefix("{}")
    if len(lines) == 1:
        return f"$$\n{lines[0].replace(' &', '', 1)}\n$$"
    return "$$\n\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}\n$$"


def _table(table: Table) -> str:
    header, *body = (
        [_escape(cell_text(cell)) for cell in row] for row in (table.header, *table.rows)
    )
    rule = ["---:" if number else "---" for number in numeric_columns(table)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))
    return "\n\n".join(
        filter(None, [table.title and f"**{_escape(table.title)}**", grid, _escape(table.note)])
    )


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * level} {_escape(text)}"
        case Paragraph(text):
            return _escape(text)
        case Formula():
            return _formula(block)
        case Table():
            return _table(block)
    raise TypeError("Markdown has no place for a picture")


def to_markdown(blocks: Iterable[Block]) -> str:
    return "\n\n".join(map(_block, blocks)) + "\n"
