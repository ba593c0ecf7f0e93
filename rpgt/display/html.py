"""A result's tables as HTML."""

from collections.abc import Iterable, Sequence
from html import escape

from rpgt.core.results import Table
from rpgt.display.blocks import (
    cell_text,
    numeric_columns,
)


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


def to_html(tables: Iterable[Table], opening: str = "") -> str:
    first = [f"<p>{escape(opening)}</p>"] if opening else []
    return "\n".join([*first, *map(_table, tables)])


def to_html_file(tables: Iterable[Table]) -> str:
    return f'<!doctype html>\n<meta charset="utf-8">\n<title>rpgt</title>\n{to_html(tables)}\n'
