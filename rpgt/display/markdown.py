"""Blocks as Markdown, with formulas between dollar signs."""

import html
import re
from collections.abc import Iterable

from rpgt.core.results import Table
from rpgt.display.blocks import (
    Block,
    Formula,
    Heading,
    Items,
    Math,
    Paragraph,
    Picture,
    numeric_columns,
    parts_of,
)
from rpgt.display.text import printable


def _escape(text: object) -> str:
    def plain(part: str) -> str:
        part = html.escape(printable(re.sub(r"\s+", " ", part)), quote=False)
        return re.sub(r"[\\`*_\[\]|$#~^@{]|-(?=-)|\.(?=\.\.)", r"\\\g<0>", part)

    parts = (
        f"${each.tex.strip()}$" if isinstance(each, Math) else plain(each)
        for each in parts_of(text)
    )
    return "".join(parts).strip()


def _paragraph(text: object) -> str:
    """At the start of a line, more signs make a list, a rule or a caption."""
    return re.sub(r"^(\(?\w{1,9}(?=[.)] )|Table(?=:)|(?=[-+=:%]))", r"\1\\", _escape(text))


def _formula(formula: Formula) -> str:
    lines, tag = formula.lines(), f" \\tag{{{formula.number}}}" if formula.number else ""
    if len(lines) == 1:
        return f"$$\n{lines[0]}{tag}\n$$"
    return "$$\n\\begin{aligned}\n& " + " \\\\\n& ".join(lines) + f"\n\\end{{aligned}}{tag}\n$$"


def _table(table: Table) -> str:
    header, *body = ([_escape(cell) for cell in row] for row in (table.header, *table.rows))
    rule = ["---:" if number else "---" for number in numeric_columns(table)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))
    return "\n\n".join(
        filter(None, [table.title and f"**{_escape(table.title)}**", grid, _paragraph(table.note)])
    )


def _block(block: Block, folder: str) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * level} {_escape(text)}"
        case Paragraph(text):
            return _paragraph(text)
        case Items(texts):
            return "\n".join(f"{k}. {_paragraph(text)}" for k, text in enumerate(texts, start=1))
        case Formula():
            return _formula(block)
        case Picture(name, caption, _):
            return f"![{name}]({folder}{name}.png)\n\n{_paragraph(caption)}"
    return _table(block)


def to_markdown(blocks: Iterable[Block], folder: str = "") -> str:
    return "\n\n".join(_block(block, folder) for block in blocks) + "\n"
