"""Models kept as tables: a workbook of sheets, or one CSV file of transitions."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

from rpgt.core.errors import ModelError, unknown, warn
from rpgt.formats.documents import Pairs
from rpgt.formats.model_document import read_document
from rpgt.formats.state_names import read_state
from rpgt.formats.tables.grids import (
    REMARKS,
    Grid,
    HeaderTest,
    NumberCell,
    find_sheet,
    read_grids,
    with_decimal_points,
)
from rpgt.formats.text_files import FilePath
from rpgt.model.description import STATE_KEYS, TRANSITION_KEYS, Description
from rpgt.numerics.expression import DECIMAL_COMMA

# The columns by which each sheet's header is known.
_HEADERS = {
    "model": ("key", "value"),
    "parameters": ("name", "value"),
    "clocks": ("name", "law"),
    "states": ("state", "up"),
    "transitions": ("from", "to"),
}
_SYNONYMS = {"source": "from", "target": "to", "probability": "prob", "parameter": "name"}
_NUMERIC = ("rate", "prob", "capacity", "value")
_LISTS = ("busy", "tags", "count")


def _column(heading: str, sheet: str) -> str:
    own = {("clocks", "clock"): "name", ("clocks", "value"): "law", ("states", "name"): "state"}
    return own.get((sheet, heading.lower())) or _SYNONYMS.get(heading.lower(), heading.lower())


def _header_test(sheet: str) -> HeaderTest:
    return lambda cells: set(_HEADERS[sheet]) <= {_column(cell, sheet) for cell in cells}


def _records(grid: Grid, name: str) -> list[Pairs]:
    """The rows of one sheet, each as its keys and values, without the remarks."""
    sheet = find_sheet(grid, _header_test(name), f"the columns {' and '.join(_HEADERS[name])}")
    columns = [_column(heading, name) for heading in sheet.header]
    numeric = [i for i, column in enumerate(columns) if column in _NUMERIC and name != "model"]
    points = iter(
        with_decimal_points([(place, row[i]) for place, row in sheet.rows for i in numeric])
    )
    records = []
    for place, row in sheet.rows:
        record = Pairs()
        record.place = place
        for index, column in enumerate(columns):
            cell: Any = next(points) if index in numeric else str(row[index])
            if column in _LISTS and ("," in cell or ";" in cell):
                cell = [part for part in cell.replace(";", ",").split(",") if part.strip()]
            if column in REMARKS and index - 1 in numeric and _may_be_halves(row[index - 1], cell):
                raise ModelError(f"{place}is {row[index - 1]},{cell} one number? {DECIMAL_COMMA}")
            if cell and column not in REMARKS:
                record.append((column, cell, place))
        records.append(record)
    return [record for record in records if record]


def _may_be_halves(*cells: str) -> bool:
    return all(cell.isdecimal() and not isinstance(cell, NumberCell) for cell in cells)


def _definitions(grid: Grid, name: str) -> Pairs:
    pairs = Pairs()
    for record in _records(grid, name):
        cells = {column: cell for column, cell, _ in record}
        key, value = (cells.get(column) for column in _HEADERS[name])
        pairs.append((key or "", value, record.place))
    return pairs


def read_tables(
    path: FilePath, down: Iterable[Hashable] | None, encoding: str | None
) -> Description:
    """The description in a workbook's sheets, or in one table of transitions."""
    grids = read_grids(path, _header_test("transitions"), encoding)
    if len(grids) == 1:
        grids = {"transitions": next(iter(grids.values()))}
    if "transitions" not in grids:
        raise ModelError(f"{path} needs a sheet called transitions; it has {', '.join(grids)}")
    for name in grids.keys() - _HEADERS.keys() - set(REMARKS):
        if grids[name]:
            warn(f"{path}: a sheet is ignored: {unknown('sheet', name, _HEADERS)}")
    document = _definitions(grids["model"], "model") if grids.get("model") else Pairs()
    for name in ("parameters", "clocks", "states", "transitions"):
        if grids.get(name) or name == "transitions":
            read = _definitions if name in ("parameters", "clocks") else _records
            document.append((name, read(grids[name], name), ""))
    description = read_document(document)
    if not grids.get("states"):
        _add_states(description, down)
    elif down is not None:
        raise ModelError(f"{path} has a sheet of states, so it takes no list of down states")
    return description


def _add_states(description: Description, down: Iterable[Hashable] | None) -> None:
    if down is None:
        raise ModelError(
            "a table of transitions does not say which states are down. Name them: "
            "--down 2,3 on the command line, or down=[2, 3] in Python."
        )
    states = dict.fromkeys(end for each in description.transitions for end in each[:2])
    named = [read_state(str(state).strip()) for state in down]
    description.problems += [
        f"down: {unknown('state', s, states)}" for s in named if s not in states
    ]
    failed = set(named)
    description.states = [(state, {"up": state not in failed}, "") for state in states]


def to_sheets(document: Mapping[str, Any]) -> dict[str, list[list[Any]]]:
    """The rows of each sheet, headers first."""
    states = document["states"]
    if not isinstance(states, dict) or any(str(s) != str(s).strip() or s == "" for s in states):
        raise ModelError("a workbook can only name states by integers or plain text. Save as YAML.")

    def rows(records: list[dict[str, Any]], columns: list[str]) -> Iterator[list[Any]]:
        yield list(columns)
        for record in records:
            cells = map(record.get, columns)
            yield [", ".join(cell) if isinstance(cell, list) else cell for cell in cells]

    settings = [[key, value] for key, value in document.items() if key not in _HEADERS]
    return {
        "model": [list(_HEADERS["model"]), *settings],
        **{
            name: [list(_HEADERS[name]), *map(list, document.get(name, {}).items())]
            for name in ("parameters", "clocks")
        },
        "states": list(
            rows([{"state": s} | keys for s, keys in states.items()], ["state", *STATE_KEYS])
        ),
        "transitions": list(rows(document["transitions"], ["from", "to", *TRANSITION_KEYS])),
    }
