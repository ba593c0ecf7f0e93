"""A chain as a labelled matrix: states along the top and down the side, a row for each source."""

import itertools
import re
from collections.abc import Hashable
from typing import Any

from rpgt.core.errors import ModelError, listing, warn
from rpgt.formats.bare_diagrams import Options, as_numbers
from rpgt.formats.state_names import read_state
from rpgt.formats.tables.cells import Grid, refuse_odd, with_decimal_points, without_percent
from rpgt.formats.tables.grids import REMARKS, cell_at
from rpgt.model.description import Description
from rpgt.model.large.matrix_input import check_diagonal, is_stochastic
from rpgt.numerics.expression import DECIMAL_COMMA

_LINES_ABOVE = 30  # in which the labels are sought
_BLANKS = ("", "-", "–", "—")


def _corner(grid: Grid) -> tuple[int, int] | None:
    """The row of the column labels, and the column of the row labels."""
    for top, (_, header) in enumerate(grid[:_LINES_ABOVE]):
        if len(below := [cells for _, cells in grid[top + 1 : top + 1 + len(header)]]) < 1:
            break
        side = next(column for column, cell in enumerate(below[0]) if cell)
        across = {read_state(each.lower()) for each in _labels(header, len(below[0]), side)}
        down = [read_state(cell_at(cells, side).lower()) for cells in below[: len(across)]]
        if len(across) > 1 and 2 * len(across.intersection(down)) >= len(down) > 0:
            return top, side
    return None


def _labels(header: list[str], width: int, side: int) -> list[str]:
    """R writes the labels with no corner before them."""
    labels = header if side == 0 and header[0] and len(header) == width - 1 else header[side + 1 :]
    return list(itertools.takewhile(lambda label: label and label.lower() not in REMARKS, labels))


def is_matrix(grid: Grid) -> bool:
    return _corner(grid) is not None


def add_matrix(description: Description, grid: Grid, options: Options) -> list[Hashable]:
    """Add a transition for each entry off the diagonal. Gives the states, as the rows have them."""
    top, side = _corner(grid) or (0, 0)
    labels = _labels(grid[top][1], len(grid[top + 1][1]), side)
    rows = [row for row in grid[top + 1 :] if any(row[1][side + 1 :]) or row[1][side] in labels]
    refuse_odd(grid[top][0], labels)
    targets = [read_state(str(label)) for label in labels]
    sources = [read_state(str(cell_at(cells, side))) for _, cells in rows]
    if sorted(map(repr, sources)) != sorted(map(repr, targets)) or len(set(targets)) < len(targets):
        odd = sorted(map(repr, set(sources) ^ set(targets))) or ["one is repeated"]
        raise ModelError(f"the rows and the columns of the matrix differ in labels: {listing(odd)}")
    entries = []
    for source, (place, cells) in zip(sources, rows, strict=True):
        refuse_odd(place, cells)
        if any(cells[max(side + 1 + len(targets), len(grid[top][1])) :]):
            raise ModelError(f"{place}there are more cells than states. {DECIMAL_COMMA}")
        texts = (cell_at(cells, side + 1 + column) for column in range(len(targets)))
        pairs = zip(targets, texts, strict=True)
        entries += [(source, j, text, place) for j, text in pairs if text not in _BLANKS]
    numbers = map(
        without_percent, with_decimal_points([(place, text) for *_, text, place in entries])
    )
    entries = [(i, j, text, place) for (i, j, _, place), text in zip(entries, numbers, strict=True)]
    _check_sums(description, entries, sources, options)
    description.transitions += [
        (i, j, {"weight": text}, place)
        for i, j, text, place in entries
        if i != j and not re.fullmatch(r"-?[0.]+", text)
    ]
    return sources


def _check_sums(
    description: Description, entries: list[Any], states: list[Hashable], options: Options
) -> None:
    """The diagonal tells a generator from probabilities, and rows from columns."""
    parameters = {**description.attributes.get("parameters", {}), **options.parameters}
    matrix = as_numbers([each[:3] for each in entries], states, parameters)
    if matrix is None:
        return
    if "time" not in description.attributes and matrix.diagonal().any() and is_stochastic(matrix):
        warn(
            "every row of the matrix sums to 1, so time is taken to be discrete. Say so with "
            "--time."
        )
        description.attributes["time"] = "discrete"
    # settle_timing has its own word on probabilities that have no diagonal.
    check_diagonal(
        matrix,
        description.attributes.get("time", None if matrix.diagonal().any() else "continuous"),
        states,
    )
