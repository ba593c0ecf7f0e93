"""Where a matrix stands in a table, and which states its rows and columns are.

Labels may run along the top and down the side, along one of the two, or nowhere.
"""

import itertools
import re
from collections.abc import Hashable
from typing import NamedTuple

from rpgt.core.errors import quoted
from rpgt.formats.state_names import read_state
from rpgt.formats.tables.cells import Grid, is_number
from rpgt.formats.tables.grids import REMARKS, cell_at

BLANKS = ("", "-", "–", "—")
_LINES_ABOVE = 30  # in which the matrix is sought
_DIRECTION = re.compile(r"(?i)^(from|to)[\s_:.]+(?=\S)")
# The names that R, MATLAB and pandas give to rows and columns that have none: V1, [,1], Var1, 0.
_COUNTER = re.compile(r"(?:V|X|Var|\[,?)?(\d{1,9})(?:,?\])?")
_ANY_COUNTER = re.compile(r"\D*(\d{1,9})\]?")


class Shape(NamedTuple):
    top: int  # the first row of entries
    left: int  # their first column
    sources: list[Hashable]
    targets: list[Hashable]
    rows: list[int]  # of the grid, one for each source
    labels: str  # where they are, in words
    label_row: int | None = None
    label_column: int | None = None
    by_columns: bool = False  # "From" stands along the top


def is_matrix(grid: Grid) -> bool:
    return _corner(grid) is not None or unlabelled_shape(grid) is not None


def may_start_matrix(grid: Grid) -> bool:
    """For the first rows of a file, which may be only a part of the matrix."""
    rows = [[cell for cell in cells[1:] if cell] for _, cells in grid[: _LINES_ABOVE + 2]]
    numeric = [cells for cells in rows if cells and all(map(is_number, cells))]
    return is_matrix(grid) or (len(numeric) > 1 and min(map(len, numeric)) > 1)


def stray_entry(grid: Grid) -> str:
    """Where a table is nearly all numbers, a sentence on the first cell that is none."""
    strays = [(at, cell) for at, cells in grid[1:] for cell in cells if not _is_entry(cell)]
    if grid and any(map(is_number, grid[0][1])):
        strays[:0] = [(grid[0][0], cell) for cell in grid[0][1] if not _is_entry(cell)]
    if not 0 < len(strays) < len(grid) - 1:
        return ""
    return f". In {strays[0][0].rstrip(': ')}, {quoted(strays[0][1])} is no number."


def _corner(grid: Grid) -> tuple[int, int] | None:
    """The row of the column labels, and the column of the row labels."""
    for top, (_, header) in enumerate(grid[:_LINES_ABOVE]):
        if not (below := [cells for _, cells in grid[top + 1 : top + 1 + len(header)]]):
            break
        side = next(column for column, cell in enumerate(below[0]) if cell)
        labels = _labels(header, len(below[0]), side)
        across = set(map(_likeness, labels))
        down = [_likeness(cell_at(cells, side)) for cells in below[: len(labels)]]
        # A row of entries may pass for labels, so numbers are labels only if they all agree.
        if is_number(cell_at(header, side)) or any(map(_is_fraction, labels)):
            agree = across == set(down) and len(set(labels)) == len(labels)
        else:
            agree = 2 * sum(label in across for label in down) >= len(down)
        if len(set(labels)) > 1 and agree:
            return top, side
    return None


def _labels(header: list[str], width: int, side: int) -> list[str]:
    """R writes the labels with no corner before them."""
    labels = header if side == 0 and header[0] and len(header) == width - 1 else header[side + 1 :]
    return list(itertools.takewhile(lambda label: label and label.lower() not in REMARKS, labels))


def _likeness(label: str) -> Hashable:
    plain = _DIRECTION.sub("", label, count=1)
    return read_state(_in_r(plain) if any(map(str.isalpha, plain)) else plain)


def _is_fraction(label: str) -> bool:
    return is_number(label) and not isinstance(read_state(label), int)


def _in_r(label: str) -> str:
    """In lower case, without the X that R puts before a digit, and with its point for any sign."""
    return re.sub(r"^X(?=[\d.])", "", re.sub(r"[^\w]", ".", label)).lower()


def labelled_shape(grid: Grid) -> Shape | None:
    """A matrix that has more or less the same labels along the top and down the side."""
    if (corner := _corner(grid)) is None:
        return None
    top, side = corner
    across = _labels(grid[top][1], len(grid[top + 1][1]), side)
    likenesses = set(map(_likeness, across))
    rows = [
        number
        for number, (_, cells) in enumerate(grid)
        if number > top
        and (any(cells[side + 1 :]) or _likeness(cell_at(cells, side)) in likenesses)
    ]
    down = [cell_at(grid[number][1], side) for number in rows]
    words = _direction(down), _direction(across)
    if words in (
        ("from", "to"),
        ("to", "from"),
        ("from", ""),
        ("", "to"),
        ("to", ""),
        ("", "from"),
    ):
        down, across = (
            [_DIRECTION.sub("", label, count=1) if word else label for label in labels]
            for labels, word in zip((down, across), words, strict=True)
        )
    if not set(down) <= set(across) and len(spelt := {_in_r(e): e for e in down}) == len(down):
        across = [spelt.get(_in_r(label), label) for label in across]
    sources, targets = ([read_state(str(label)) for label in each] for each in (down, across))
    by_columns = words[0] != words[1] and (words[0] == "to" or words[1] == "from")
    labels = "states along the top and down the side"
    return Shape(top + 1, side + 1, sources, targets, rows, labels, top, side, by_columns)


def _direction(labels: list[str]) -> str:
    """`from` or `to`, if every label starts with it."""
    words = {match[1].lower() if (match := _DIRECTION.match(each)) else "" for each in labels}
    return words.pop() if len(words) == 1 else ""


def unlabelled_shape(grid: Grid) -> Shape | None:
    """A square of numbers, with the states along its top, down its side or nowhere."""
    label_row, rows = _rows_of_numbers(grid)
    if len(rows) < 2:
        return None
    body, size = [_trimmed(grid[number][1]) for number in rows], len(rows)
    margin = min(next(column for column, cell in enumerate(cells) if cell) for cells in body)
    width, side = max(map(len, body)) - margin, [cell_at(cells, margin) for cells in body]
    has_side = width == size + 1
    if not (has_side or (width == size and all(map(_is_entry, side)))):
        return None
    header = [] if label_row is None else _headings(grid[label_row][1])
    if len(header) not in (size, width):  # it is a title
        label_row, header = None, []
    if has_side and len(header) != size and any(map(_is_entry, side)):
        return None  # as likely a list of transitions, or a matrix that lacks a row
    if (found := _states(header[-size:], side if has_side else [], size)) is None:
        return None
    states, labels = found
    label_column = margin if has_side else None
    return Shape(rows[0], margin + has_side, states, states, rows, labels, label_row, label_column)


def _rows_of_numbers(grid: Grid) -> tuple[int | None, list[int]]:
    """The rows of numbers with which the table ends, and the row above them."""
    filled = {number: [cell for cell in cells if cell] for number, (_, cells) in enumerate(grid)}
    rows = [number for number, cells in filled.items() if len(cells) > 1]  # no titles or notes
    width = max((len(filled[number]) for number in rows[-_LINES_ABOVE:]), default=0)

    def is_entries(cells: list[str]) -> bool:
        is_title = not _is_entry(cells[0]) and len(cells) == 2 < width
        return all(map(_is_entry, cells[1:])) and not is_title

    start = next((k for k, row in enumerate(rows[:_LINES_ABOVE]) if is_entries(filled[row])), None)
    if start is None or not all(is_entries(filled[number]) for number in rows[start:]):
        return None, []
    first, last = filled[rows[start]], filled[rows[-1]]
    if _first_count(first) is not None and len(rows) - start == len(first) + 1 >= len(last):
        start += 1  # pandas writes 0, 1, 2 above a matrix
    return rows[start - 1] if start else None, rows[start:]


def _headings(cells: list[str]) -> list[str]:
    """NumPy writes a # before the first."""
    first, *others = (cell for cell in cells if cell)
    return others if first == "#" else [first.removeprefix("# "), *others]


def _states(across: list[str], down: list[str], size: int) -> tuple[list[Hashable], str] | None:
    """The states, and where they are from. Of two lists of labels, one must only count."""
    labels = across or down
    if across and down and _first_count(down) is None:
        if _first_count(across, _ANY_COUNTER) is None:
            return None
        labels = down
    elif across and down and _first_count(across) is not None:
        labels = [str(_first_count(down))]
    if all(map(str.isdecimal, labels)) and (len(labels) < size or _first_count(labels) is not None):
        first = int(labels[0]) if labels else 0
        return list(range(first, first + size)), f"states numbered from {first}"
    word, is_top = _direction(labels), labels is across
    if word == ("from" if is_top else "to"):
        return None
    names = [_DIRECTION.sub("", label, count=1) if word else str(label) for label in labels]
    return [*map(read_state, names)], "states along the top" if is_top else "states down the side"


def _first_count(labels: list[str], counter: re.Pattern[str] = _COUNTER) -> int | None:
    """0 or 1, if the labels only count from there."""
    counts = [int(match[1]) if (match := counter.fullmatch(each)) else None for each in labels]
    return next((k for k in (0, 1) if labels and counts == [*range(k, k + len(labels))]), None)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(column for column, cell in enumerate(cells) if cell) + 1]


def _is_entry(cell: str) -> bool:
    return cell in BLANKS or is_number(cell)
