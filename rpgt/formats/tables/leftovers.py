"""The parts of a file that lie outside its table: titles, comments, an index, other sheets."""

import re

from rpgt.core.errors import quoted, warn
from rpgt.formats.tables.cells import Grid, is_number
from rpgt.formats.tables.grids import REMARKS, Sheet
from rpgt.model.reading import Reading, named

# A title such as "Failures per million hours" or "λ = 0.2" says something of the numbers.
_FACTOR_OR_VALUE = re.compile(
    r"(?i:per (?:1[0,. ]*0|million|thousand)|\bfpmh\b|\b10 ?\^|\b1e-?\d)|\bFITs?\b|10⁻|\w ?= ?[.\d]"
)
MEAN_TIME = re.compile(r"(?i)\b(MT[TB][FRS]|MDT|MUT|mean\b.*\btime|durations?)\b")


def warn_of_title(text: str, what: str) -> None:
    """If a caption says that the numbers are not plain rates."""
    if MEAN_TIME.search(text):
        warn(f"{what} says {quoted(text)}, but the numbers are taken for rates, not times")
    elif _FACTOR_OR_VALUE.search(text):
        warn(f"{what} says {quoted(text)}, which is not applied to the numbers")


def leave_out_rows(rows: Grid, reading: Reading) -> None:
    """Name each row, with a warning for the first that may bear on the numbers."""
    for place, _ in rows:
        reading.leave_out(place.rstrip(": "))
    for place, cells in rows:
        filled = [cell for cell in cells if cell]
        text = " ".join(filled)
        is_title = len(filled) == 1 or (len(filled) == 2 and " " in filled[0]) or filled[0] == "#"
        if (
            (not is_title and is_number(filled[-1]))
            or _FACTOR_OR_VALUE.search(text)
            or MEAN_TIME.search(text)
        ):
            warn(f"{place}{quoted(text)} stands outside the table, and is not used")
            return


def leave_out_around(grid: Grid, sheet: Sheet, reading: Reading) -> None:
    """Name what `find_sheet` passed over in this grid."""
    used = {place for place, _ in sheet.rows}
    others = [row for row in grid if row[0] not in used]
    headers = [cells for _, cells in others if [c for c in cells if c] == sheet.header]
    leave_out_rows([row for row in others if row[1] not in headers], reading)
    if not headers[0][0] and (index := [c[0] for place, c in grid if place in used and c[0]]):
        reading.leave_out("the first column, which has no heading")
        if any(is_number(cell) and not cell.isdecimal() for cell in index):
            warn("the first column has no heading, so its numbers are not used")


def leave_out_sheet(name: str, grid: Grid, reading: Reading) -> None:
    if grid:
        reading.leave_out(f"sheet {named([name])}")
    if name not in REMARKS and any(is_number(cell) for _, cells in grid for cell in cells):
        warn(f"the sheet {name!r} holds numbers, but no heading that is known, and is not used")
