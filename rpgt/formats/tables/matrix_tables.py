"""A chain as a matrix in a table, with a row for each source and a column for each target."""

import re
from collections.abc import Hashable

from rpgt.core import hints
from rpgt.core.errors import ModelError, listing, quoted, warn
from rpgt.formats.bare_diagrams import Options, as_numbers
from rpgt.formats.state_names import meant_states
from rpgt.formats.tables.cells import (
    Grid,
    is_number,
    refuse_odd,
    with_decimal_points,
    without_percent,
)
from rpgt.formats.tables.grids import REMARKS, cell_at
from rpgt.formats.tables.leftovers import leave_out_rows, warn_of_title
from rpgt.formats.tables.matrix_shapes import (
    BLANKS,
    Shape,
    labelled_shape,
    unlabelled_shape,
)
from rpgt.model.description import Description
from rpgt.model.large.matrix_input import check_diagonal, is_stochastic, sums_to
from rpgt.model.reading import Reading, named
from rpgt.numerics.expression import DECIMAL_COMMA

Entry = tuple[Hashable, Hashable, str, str]  # source, target, value and place


def add_matrix(
    description: Description, grid: Grid, options: Options, reading: Reading
) -> list[Hashable]:
    """Add a transition for each entry off the diagonal. Gives the states, as the rows have them."""
    shape = _shape(grid)
    if shape.label_row is not None:
        refuse_odd(*grid[shape.label_row])
    states = _states(shape, description, options)
    entries = _entries(grid, shape)
    reading.say(f"a matrix, with {shape.labels}")
    if rowless := states[len(shape.sources) :]:
        reading.say(f"no row for {named(rowless)}, which is never left")
    _leave_out_the_rest(grid, shape, reading)
    _check_sums(description, entries, states, rowless, options)
    description.transitions += [
        (i, j, {"weight": text}, place)
        for i, j, text, place in entries
        if i != j and not re.fullmatch(r"-?[0.]+([eE][-+]?\d+)?", text)
    ]
    return states


def _shape(grid: Grid) -> Shape:
    """The labelled matrix, unless its labels are better taken for counters or for entries."""
    labelled, other = labelled_shape(grid), unlabelled_shape(grid)
    if other is None:
        assert labelled is not None
        return labelled
    if labelled is None:
        if other.label_column is None and not _is_sound(grid, other):
            raise ModelError(
                "found no header row with the columns from and to. If the table is a matrix, check "
                "it: its diagonal is not 0, and its rows sum neither to 0 nor to 1."
            )
        return other
    if (labelled.top, labelled.left) == (other.top, other.left):
        is_index = all(isinstance(each, int) for each in labelled.sources)
        return other if is_index and _lacking(labelled.sources, labelled.targets) else labelled
    if other.label_row is not None and _is_sound(grid, other):
        return other if _corner_cell(grid, labelled) is not None else labelled
    return _labels_or_entries(grid, labelled, other)


def _labels_or_entries(grid: Grid, labelled: Shape, bare: Shape) -> Shape:
    """A matrix whose first row is the same as its first column can be read in two ways."""
    corner = _corner_cell(grid, labelled)
    are_codes = any(re.fullmatch(r"0\d+", str(each)) for each in labelled.targets)  # 01 is no rate
    if corner is None or are_codes or not _is_sound(grid, bare):
        return labelled
    numbers = sorted(int(str(each)) for each in labelled.targets if str(each).isdecimal())
    is_run = numbers in ([*range(k, k + len(labelled.targets))] for k in (0, 1))
    if not corner and (is_run or any(i == j for i, j, _, _ in _entries(grid, bare))):
        return labelled
    are_labels = is_run or not corner
    warn(
        f"the first row and column are taken for {'states' if are_labels else 'entries'}, though "
        f"they may be {'entries' if are_labels else 'states'}. To leave no doubt, name the states "
        "along the top and down the side, with a word in the corner."
    )
    return labelled if are_labels else bare


def _corner_cell(grid: Grid, shape: Shape) -> str | None:
    """None if the labels along the top start without one, as R writes them."""
    header = grid[shape.top - 1][1]
    is_short = shape.left == 1 and header[0] and len(header) == len(grid[shape.top][1]) - 1
    return None if is_short else cell_at(header, shape.left - 1)


def _is_sound(grid: Grid, shape: Shape) -> bool:
    """Whether the diagonal is empty, or the rows or the columns sum to 0 or to 1."""
    matrix = as_numbers([each[:3] for each in _entries(grid, shape)], shape.targets, {})
    return matrix is not None and (
        not matrix.diagonal().any()
        or any(sums_to(each, k).all() for each in (matrix, matrix.T.tocsr()) for k in (0, 1))
    )


def _states(shape: Shape, description: Description, options: Options) -> list[Hashable]:
    """Those with a row, and then those without, which the user must have named as well."""
    sources, targets = shape.sources, shape.targets
    rowless, columnless = _lacking(targets, sources), _lacking(sources, targets)
    known = [*meant_states(options.down or (), targets), *(each[0] for each in description.states)]
    strange = _lacking(rowless, known)
    repeated = len(set(sources)) < len(sources) or len(set(targets)) < len(targets)
    if repeated or "" in sources or (columnless and strange) or (rowless and shape.by_columns):
        odd = sorted(map(repr, [*rowless, *columnless])) or ["one is repeated"]
        raise ModelError(f"the rows and the columns of the matrix differ in labels: {listing(odd)}")
    if columnless:
        warn(f"the matrix has a row for {listing(map(repr, columnless))}, but no column")
    if strange:
        raise ModelError(
            f"the matrix has a column for {listing(map(repr, strange))}, but no row. Only a state "
            f"that is named by {hints.option('down')} may go without. Add the row, or remove a "
            "column of totals."
        )
    return [*sources, *rowless]


def _lacking(states: list[Hashable], others: list[Hashable]) -> list[Hashable]:
    present = set(others)
    return [state for state in states if state not in present]


def _entries(grid: Grid, shape: Shape) -> list[Entry]:
    """The cells that are not blank, with decimal points and without per cent signs."""
    width = shape.left + len(shape.targets)
    if shape.label_row is not None:
        width = max(width, len(grid[shape.label_row][1]))
    cells = []
    for source, row in zip(shape.sources, shape.rows, strict=True):
        place, texts = grid[row]
        refuse_odd(place, texts)
        if any(texts[width:]):
            raise ModelError(f"{place}there are more cells than states. {DECIMAL_COMMA}")
        for column, target in enumerate(shape.targets, start=shape.left):
            if (text := cell_at(texts, column)) not in BLANKS:
                ends = (target, source) if shape.by_columns else (source, target)
                cells.append((*ends, text, place))
    numbers = with_decimal_points([(place, text) for _, _, text, place in cells])
    return [
        (i, j, without_percent(text), place)
        for (i, j, _, place), text in zip(cells, numbers, strict=True)
    ]


def _leave_out_the_rest(grid: Grid, shape: Shape, reading: Reading) -> None:
    """Name the rows and the columns around the matrix."""
    used = {shape.label_row, *shape.rows}
    leave_out_rows([row for number, row in enumerate(grid) if number not in used], reading)
    header = [] if shape.label_row is None else grid[shape.label_row][1]
    first = shape.left if shape.label_column is None else shape.label_column
    rows = [grid[number][1] for number in shape.rows]
    for column in (*range(first), *range(shape.left + len(shape.targets), len(header))):
        heading, cells = cell_at(header, column), [cell_at(each, column) for each in rows]
        if heading or any(cells):
            reading.leave_out(named([heading]) if heading else f"column {column + 1}")
        if heading.lower() not in REMARKS and any(map(is_number, cells)):
            warn(
                f"column {column + 1} holds numbers, but stands outside the matrix and is not used"
            )
    corner = cell_at(header, first) if shape.label_column is not None else ""
    if corner and not re.fullmatch(r"(?i)\W*(from|to|states?)(\W+(from|to))?\W*", corner):
        reading.leave_out(f"the corner {named([corner])}")
        warn_of_title(corner, "the corner")
    if re.fullmatch(r"(?i)to(\W+from)?", corner) and not shape.by_columns:
        warn(f"the corner says {quoted(corner)}, but each row is read as the ways out of a state")
    if shape.by_columns:
        reading.say("from column to row, as the labels say")


def _check_sums(
    description: Description,
    entries: list[Entry],
    states: list[Hashable],
    rowless: list[Hashable],
    options: Options,
) -> None:
    """The diagonal tells a generator from probabilities, and rows from columns."""
    parameters = {**description.attributes.get("parameters", {}), **options.parameters}
    matrix = as_numbers([each[:3] for each in entries], states, parameters)
    if matrix is None:
        return
    if rowless:  # as probabilities, such a state stays with certainty
        staying = as_numbers([(each, each, 1) for each in rowless], states, {})
        matrix = matrix + staying if is_stochastic(matrix + staying) else matrix
    if "time" not in description.attributes and matrix.diagonal().any() and is_stochastic(matrix):
        warn(
            "every row of the matrix sums to 1, so time is taken to be discrete. Say so with "
            f"{hints.option('time', 'discrete')}."
        )
        description.attributes["time"] = "discrete"
    # settle_timing has its own word on probabilities that have no diagonal.
    check_diagonal(
        matrix,
        description.attributes.get("time", None if matrix.diagonal().any() else "continuous"),
        states,
    )
