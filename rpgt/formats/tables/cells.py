"""The cells of a table: text that may know more about itself, and numbers as people write them."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError

Grid = list[tuple[str, list[str]]]  # each row that has any text, with its place

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_COMMA = re.compile(r"(?<![\w.,])(\d*),(\d+)(?![\d.,])")
_NUMBER = re.compile(r"[-+−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+−]?\d+)?(?:/\d+| ?%)?")
_GROUPED = r"[-+]?[1-9]\d{0,2}%s\d{3}"


class SemicolonGrid(Grid):
    """Spreadsheets write semicolons where the comma is the decimal mark, and points may group."""


class NumberCell(str):
    """A cell that holds a number, so that its point is beyond doubt. `shown` is how it appears."""

    shown: str | None = None


class OddCell(str):
    """A date, or a spreadsheet's error. `problem` says so, for a column that has no use for it."""

    problem = ""
    value: Any = None


class MergedCell(str):
    """Blank in a header; in any other row it is `value`, that of the cell merged over it."""

    value = ""


def cleaned(cell: str) -> str:
    cell = cell.replace("\u200b", "").replace("\ufeff", "").strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def too_many_cells() -> LimitError:
    return LimitError(f"the table has more than {limits.TABLE_CELLS:,} cells")


def odd_cell(text: str, problem: str, value: Any = None) -> OddCell:
    cell = OddCell(text)
    cell.problem, cell.value = problem, value
    return cell


def refuse_odd(place: str, cells: Iterable[str]) -> None:
    if problems := [place + cell.problem for cell in cells if isinstance(cell, OddCell)]:
        raise ModelError(*problems)


def without_percent(cell: str) -> str:
    """10% as 0.10."""
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*%", cell)
    return str(Decimal(match[1]).scaleb(-2)) if match else cell


def _ungrouped(cell: str) -> str:
    """Without the marks between thousands, where that is all that they can be: 1,200.5 or 1 200."""
    match = re.fullmatch(r"-?[1-9]\d{0,2}([,. '\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", cell)
    if match and (match[2] or match[3] or match[1] not in ",."):
        return cell.replace(match[1], "")
    return cell


def with_decimal_points(cells: Sequence[tuple[str, str]]) -> list[str]:
    """Numeric cells, each with its place, with decimal commas as points.

    `1,234` may be a thousand or one, and so may `1.234` beside decimal commas. The other cells must
    settle it.
    """
    cells = [(place, _ungrouped(cell)) for place, cell in cells]
    typed = [(place, cell) for place, cell in cells if not isinstance(cell, NumberCell)]
    commas = any(_COMMA.search(c) and not re.fullmatch(_GROUPED % ",", c) for _, c in typed)
    points = any("." in cell and not re.fullmatch(_GROUPED % r"\.", cell) for _, cell in typed)
    for place, cell in typed:
        if (re.fullmatch(_GROUPED % ",", cell) and (points or not commas)) or (
            re.fullmatch(_GROUPED % r"\.", cell) and commas and not points
        ):
            raise ModelError(
                f"{place}{cell!r} is ambiguous: its mark may be a decimal one or may group "
                f"thousands. Write {re.sub('[.,]', '', cell)} or {cell}0."
            )
    return [_COMMA.sub(r"\1.\2", cell) for _, cell in cells]
