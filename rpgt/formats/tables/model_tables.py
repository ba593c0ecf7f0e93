"""Models kept as tables: a workbook of sheets, or one CSV file of transitions."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from rpgt.core.errors import ModelError, listing, unknown, warn
from rpgt.formats.bare_diagrams import Options, add_states, settle_timing
from rpgt.formats.documents import Pairs
from rpgt.formats.model_document import read_document
from rpgt.formats.tables.cells import (
    Grid,
    NumberCell,
    refuse_odd,
    with_decimal_points,
    without_percent,
)
from rpgt.formats.tables.grids import REMARKS, HeaderTest, Sheet, find_sheet, read_grids
from rpgt.formats.tables.matrix_tables import add_matrix, is_matrix
from rpgt.formats.text_files import FilePath
from rpgt.model.description import Description
from rpgt.model.keys import STATE_KEYS, TRANSITION_KEYS
from rpgt.numerics.expression import DECIMAL_COMMA

# The columns by which each sheet's header is known.
_HEADERS = {
    "model": ("key", "value"),
    "parameters": ("name", "value"),
    "clocks": ("name", "law"),
    "measures": ("name", "value"),
    "notation": ("name", "meaning"),
    "states": ("state", "up"),
    "transitions": ("from", "to"),
}
_SYNONYMS = {
    "source": "from",
    "origin": "from",
    "target": "to",
    "destination": "to",
    "probability": "prob",
    "parameter": "name",
    "measure": "name",
    "expression": "value",
}
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$|\s+(per \w+)$")
_SCALED_UNIT = re.compile(r"\d|%|fit|million|thousand|fpmh", re.IGNORECASE)
_DASHES = ("-", "–", "—")  # for a cell that has nothing
_OPTIONAL = {*STATE_KEYS, *TRANSITION_KEYS} - {"label"}
_NUMERIC = ("rate", "prob", "capacity", "value", "weight", "start")
_LISTS = ("busy", "tags", "count", "paused", "restart")


def _column(heading: str, sheet: str) -> str:
    """The key that a heading such as `From State` or `rate (1/h)` stands for."""
    words = re.sub(r"[\s_]+", " ", _UNIT.sub("", heading.lower())).strip()
    word = re.sub(r" (state|node)$|^(state|transition) ", "", words)
    own = {("clocks", "clock"): "name", ("clocks", "value"): "law", ("states", "name"): "state"}
    return own.get((sheet, word)) or _SYNONYMS.get(word, word)


def _in_percent(heading: str) -> bool:
    """Whether a column of numbers is in per cent. Any other factor in its unit is refused."""
    match = _UNIT.search(heading)
    unit = re.sub(r"^1\s*/|\^?-1$", "", (match[1] or match[2]).strip()) if match else ""
    if unit != "%" and _SCALED_UNIT.search(unit):
        raise ModelError(f"the unit in {heading!r} has a factor. Multiply it into the numbers.")
    return unit == "%"


def _header_test(sheet: str) -> HeaderTest:
    return lambda cells: set(_HEADERS[sheet]) <= {_column(cell, sheet) for cell in cells}


def _records(grid: Grid, name: str) -> list[Pairs]:
    """The rows of one sheet, each as its keys and values, without the remarks."""
    sheet = find_sheet(grid, _header_test(name), f"the columns {' and '.join(_HEADERS[name])}")
    columns = [_column(heading, name) for heading in sheet.header]
    numeric = [i for i, column in enumerate(columns) if column in _NUMERIC and name != "model"]
    percent = [i for i in numeric if _in_percent(sheet.header[i])]
    points = iter(with_decimal_points([(at, row[i]) for at, row in sheet.rows for i in numeric]))
    if name == "transitions":
        _warn_of_mixed_units(sheet, columns)
    records = []
    for place, row in sheet.rows:
        record = Pairs()
        record.place = place
        for index, column in enumerate(columns):
            cell: Any = next(points) if index in numeric else str(row[index])
            if column in REMARKS:
                if index - 1 in numeric and _may_be_halves(row[index - 1], cell):
                    raise ModelError(
                        f"{place}is {row[index - 1]},{cell} one number? {DECIMAL_COMMA}"
                    )
                continue
            if column != "label" and name != "model":
                refuse_odd(place, [row[index]])
            if index in numeric and cell:
                cell = without_percent(cell.rstrip("%") + "%" if index in percent else cell)
            if column in _LISTS and ("," in cell or ";" in cell):
                cell = [part for part in cell.replace(";", ",").split(",") if part.strip()]
            if cell and not (column in _OPTIONAL and cell in _DASHES):
                record.append((column, cell, place))
        records.append(record)
    return [record for record in records if record]


def _warn_of_mixed_units(sheet: Sheet, columns: list[str]) -> None:
    for index, column in enumerate(columns):
        units = sorted({row[index].lower() for _, row in sheet.rows} - {""})
        if column in ("unit", "units") and len(units) > 1 and re.search("/|per ", " ".join(units)):
            warn(f"the rates have different units ({listing(units)}), and are not converted")


def _may_be_halves(*cells: str) -> bool:
    return all(cell.isdecimal() and not isinstance(cell, NumberCell) for cell in cells)


def _definitions(grid: Grid, name: str) -> Pairs:
    pairs = Pairs()
    for record in _records(grid, name):
        cells = {column: cell for column, cell, _ in record}
        key, value = (cells.get(column) for column in _HEADERS[name])
        pairs.append((key or "", value, record.place))
    return pairs


def read_tables(path: FilePath, options: Options) -> Description:
    """The description in a workbook's sheets, or in one table of transitions or labelled matrix."""
    is_transitions = _header_test("transitions")
    grids = read_grids(path, is_transitions, options.encoding, also=is_matrix)
    grids = {name: grid for name, grid in grids.items() if grid} or grids

    def lists_transitions(grid: Grid) -> bool:
        return any(is_transitions(cells) for _, cells in grid)

    if "transitions" not in grids:
        found = [name for name, grid in grids.items() if lists_transitions(grid) or is_matrix(grid)]
        if len(grids) > 1 and len(found) != 1:
            raise ModelError(f"{path} needs a sheet called transitions; it has {', '.join(grids)}")
        grids["transitions"] = grids.pop((found or list(grids))[0])
    for name in grids.keys() - _HEADERS.keys() - set(REMARKS):
        warn(f"{path}: a sheet is ignored: {unknown('sheet', name, _HEADERS)}")
    document = _definitions(grids["model"], "model") if "model" in grids else Pairs()
    for name, read in (
        ("parameters", _definitions),
        ("clocks", _definitions),
        ("measures", _definitions),
        ("notation", _definitions),
        ("states", _records),
    ):
        if name in grids:
            document.append((name, read(grids[name], name), ""))
    listed = lists_transitions(grids["transitions"]) or not is_matrix(grids["transitions"])
    if listed:
        document.append(("transitions", _records(grids["transitions"], "transitions"), ""))
    description = read_document(document)
    if options.time is not None:
        description.attributes["time"] = options.time
    states = [] if listed else add_matrix(description, grids["transitions"], options)
    settle_timing(description)
    if "states" not in grids:
        add_states(description, options.down, states)
    elif options.down is not None:
        raise ModelError(f"{path} has a sheet of states, so it takes no list of down states")
    return description


def to_sheets(document: Mapping[str, Any]) -> dict[str, list[list[Any]]]:
    """The rows of each sheet, headers first."""
    states = document["states"]
    if not isinstance(states, dict) or any(str(s) != str(s).strip() or s == "" for s in states):
        raise ModelError("a workbook can only name states by integers or plain text. Save as YAML.")

    def rows(records: list[dict[str, Any]], columns: list[str]) -> Iterator[list[Any]]:
        yield list(columns)
        for record in records:
            cells = map(record.get, columns)
            yield [", ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in cells]

    settings = [[key, value] for key, value in document.items() if key not in _HEADERS]
    return {
        "model": [list(_HEADERS["model"]), *settings],
        **{
            name: [list(_HEADERS[name]), *map(list, document.get(name, {}).items())]
            for name in ("parameters", "clocks", "measures", "notation")
        },
        "states": list(
            rows([{"state": s} | keys for s, keys in states.items()], ["state", *STATE_KEYS])
        ),
        "transitions": list(rows(document["transitions"], ["from", "to", *TRANSITION_KEYS])),
    }
