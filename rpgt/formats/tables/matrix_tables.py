"""A chain as a matrix in a table, with a row for each source and a column for each target."""

import re
from collections.abc import Hashable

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
from rpgt.formats.tables.leftovers import leave_out_rows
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
    """Labels that are numbers may as well be entries. The sums of the rows tell which."""
    labelled, other = labelled_shape(grid), unlabelled_shape(grid)
    if labelled and (other is None or (labelled.top, labelled.left) == (other.top, other.left)):
        fits = set(labelled.sources) <= set(labelled.targets)
        return other if other and not fits and _only_counts(labelled) else labelled
    assert other is not None
    is_sound, in_order = _is_sound(grid, other), labelled is not None and _is_in_order(labelled)
    if labelled and set(labelled.sources) == set(labelled.targets) and (in_order or not is_sound):
        if is_sound:
            warn(
                "the first row and column are taken for the states, though they may be entries. "
                "If they are, add a row of labels above them; if not, empty the corner."
            )
        return labelled
    if not is_sound and other.label_column is None:
        raise ModelError(
            "found no header row with the columns from and to. If the table is a matrix, check it: "
            "its diagonal is not 0, and its rows sum neither to 0 nor to 1."
        )
    return other


def _only_counts(shape: Shape) -> bool:
    return all(isinstance(each, int) for each in shape.sources)


def _is_in_order(shape: Shape) -> bool:
    size = len(shape.targets)
    return shape.targets in ([*range(size)], [*range(1, size + 1)])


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
    rowless = [state for state in targets if state not in set(sources)]
    repeated = len(set(sources)) < len(sources) or len(set(targets)) < len(targets)
    if repeated or set(sources) - set(targets) or (rowless and shape.by_columns):
        odd = sorted(map(repr, set(sources) ^ set(targets))) or ["one is repeated"]
        raise ModelError(f"the rows and the columns of the matrix differ in labels: {listing(odd)}")
    known = [*meant_states(options.down or (), targets), *(each[0] for each in description.states)]
    if strange := [state for state in rowless if state not in known]:
        raise ModelError(
            f"the matrix has a column for {listing(map(repr, strange))}, but no row. Only a state "
            "that is named by --down may go without. Add the row, or remove a column of totals."
        )
    return [*sources, *rowless]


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
    if re.fullmatch(r"(?i)to\W+from", corner := cell_at(header, first)) and not shape.by_columns:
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
            "--time."
        )
        description.attributes["time"] = "discrete"
    # settle_timing has its own word on probabilities that have no diagonal.
    check_diagonal(
        matrix,
        description.attributes.get("time", None if matrix.diagonal().any() else "continuous"),
        states,
    )
