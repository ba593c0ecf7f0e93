"""Models kept as tables: a workbook of sheets, or one CSV file of transitions."""

import re
from collections.abc import Mapping
from typing import Any

from rpgt.core.errors import ModelError, listing, unknown, warn
from rpgt.formats.bare_diagrams import Options, add_states, settle_timing
from rpgt.formats.documents import Pairs
from rpgt.formats.model_document import read_document
from rpgt.formats.tables.cells import (
    Grid,
    NumberCell,
    is_number,
    refuse_odd,
    with_decimal_points,
    without_percent,
)
from rpgt.formats.tables.grids import REMARKS, HeaderTest, Sheet, find_sheet, read_grids
from rpgt.formats.tables.leftovers import leave_out_around, leave_out_rows
from rpgt.formats.tables.matrix_shapes import (
    is_matrix,
    labelled_shape,
    may_start_matrix,
    stray_entry,
)
from rpgt.formats.tables.matrix_tables import add_matrix
from rpgt.formats.text_files import FilePath
from rpgt.model.description import Description
from rpgt.model.keys import STATE_KEYS, TRANSITION_KEYS
from rpgt.model.reading import Reading, may_matter, named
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
DEFINITIONS = ("parameters", "clocks", "measures", "notation")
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
_TIMING = {
    "rate": "rates",
    "prob": "probabilities",
    "weight": "values",
    "clock": "clocks",
    "after": "laws",
}
_LISTS = ("busy", "tags", "count", "paused", "restart")


def without_unit(heading: str) -> str:
    return _UNIT.sub("", heading)


def _column(heading: str, sheet: str) -> str:
    """The key that a heading such as `From State` or `rate (1/h)` stands for."""
    words = re.sub(r"[\s_]+", " ", without_unit(heading.lower())).strip()
    word = re.sub(r" (state|node)$|^(state|transition) ", "", words)
    own = {("clocks", "clock"): "name", ("clocks", "value"): "law", ("states", "name"): "state"}
    return own.get((sheet, word)) or _SYNONYMS.get(word, word)


def in_percent(heading: str) -> bool:
    """Whether a column of numbers is in per cent. Any other factor in its unit is refused."""
    match = _UNIT.search(heading)
    unit = _without_inverse(match[1] or match[2]) if match else ""
    if unit != "%" and _SCALED_UNIT.search(unit):
        raise ModelError(f"the unit in {heading!r} has a factor. Multiply it into the numbers.")
    return unit == "%"


def _header_test(sheet: str) -> HeaderTest:
    return lambda cells: set(_HEADERS[sheet]) <= {_column(cell, sheet) for cell in cells}


def records(grid: Grid, name: str, reading: Reading) -> list[Pairs]:
    """The rows of one sheet, each as its keys and values, without the remarks."""
    wanted = f"the columns {' and '.join(_HEADERS[name])}"
    if name == "transitions" and not any(_header_test(name)(cells) for _, cells in grid):
        wanted += f", and no matrix with a row and a column for each state{stray_entry(grid)}"
    sheet = find_sheet(grid, _header_test(name), wanted)
    columns = [_column(heading, name) for heading in sheet.header]
    numeric = [i for i, column in enumerate(columns) if column in _NUMERIC and name != "model"]
    percent = [i for i in numeric if in_percent(sheet.header[i])]
    points = iter(with_decimal_points([(at, row[i]) for at, row in sheet.rows for i in numeric]))
    _account_for(grid, name, sheet, reading)
    found = []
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
        found.append(record)
    return [record for record in found if record]


def _account_for(grid: Grid, name: str, sheet: Sheet, reading: Reading) -> None:
    """Say which columns hold the transitions' values, and name what is not used."""
    leave_out_around(grid, sheet, reading)
    columns = [_column(heading, name) for heading in sheet.header]
    is_list = name in ("states", "transitions")  # there, an unknown column is refused later
    for index, (heading, column) in enumerate(zip(sheet.header, columns, strict=True)):
        if not (cells := {row[index].lower() for _, row in sheet.rows} - {""}):
            continue
        if column in REMARKS:
            reading.leave_out(named([heading]))
            if column in ("unit", "units") and name in ("transitions", "parameters"):
                _warn_of_units(sorted(cells))
        elif not is_list and column not in _HEADERS[name]:
            reading.leave_out(named([heading]))
            if any(map(is_number, cells)) or may_matter(heading):
                warn(f"sheet {name}: the column {heading!r} is not used")
        elif not is_list and columns.count(column) > 1:
            raise ModelError(f"sheet {name} has two columns for the {column}. Keep one.")
        elif name == "transitions" and column in _TIMING:
            reading.say(f"{_TIMING[column]} from {named([heading])}")
    check_units_of_rates([h for h, c in zip(sheet.header, columns, strict=True) if c == "rate"])
    kept = [index for index, column in enumerate(columns) if column not in REMARKS]
    remarks = [(place, row) for place, row in sheet.rows if not any(row[i] for i in kept)]
    leave_out_rows(remarks, reading)


def check_units_of_rates(headings: list[str]) -> None:
    """A heading such as `repair (h)` says that its numbers are times, and not rates."""
    found = ((heading, _UNIT.search(heading)) for heading in headings)
    units = {heading: (unit[1] or unit[2]).lower() for heading, unit in found if unit}
    for heading, unit in units.items():
        if "rate" not in heading.lower() and _time_unit(unit) and not re.search("/|per |-1$", unit):
            warn(f"the numbers under {heading!r} are taken as rates. A mean time of 8 is 1/8.")
    _warn_of_units(sorted(set(units.values())))


def _warn_of_units(units: list[str]) -> None:
    """Units are never converted."""
    of_rates = [unit for unit in units if re.search(r"/|per |\^?-1$", unit)]
    if any(_SCALED_UNIT.search(_without_inverse(unit)) for unit in units):
        warn(f"a unit has a factor ({listing(units)}), which is not applied to the numbers")
    elif len({_time_unit(unit) for unit in units} - {""}) > 1 and of_rates:
        warn(f"the rates have different units ({listing(units)}), and are not converted")


def _without_inverse(unit: str) -> str:
    return re.sub(r"^1\s*/|\^?-1$", "", unit.strip())


def _time_unit(unit: str) -> str:
    """The first letter of the unit of time in `1/h`, `per hour` or `hours`; two for m."""
    match = re.search(r"\b(s|mi|h|d|w|mo|y|a)(?:ec\w*|n\w*|r|our|ay|eek|k|ear|nnum)?s?\b", unit)
    return match[1] if match else unit if re.search("/|per ", unit) else ""


def _may_be_halves(*cells: str) -> bool:
    return all(cell.isdecimal() and not isinstance(cell, NumberCell) for cell in cells)


def _definitions(grid: Grid, name: str, reading: Reading) -> Pairs:
    pairs = Pairs()
    for record in records(grid, name, reading):
        cells = {column: cell for column, cell, _ in record}
        key, value = (cells.get(column) for column in _HEADERS[name])
        pairs.append((key or "", value, record.place))
    return pairs


def definitions(grids: Mapping[str, Grid], reading: Reading) -> Pairs:
    """The sheets of names and values, which a diagram and a plant have alike."""
    document = _definitions(grids["model"], "model", reading) if "model" in grids else Pairs()
    present = [name for name in DEFINITIONS if name in grids]
    document += [(name, _definitions(grids[name], name, reading), "") for name in present]
    return document


def grids_of(path: FilePath, encoding: str | None) -> dict[str, Grid]:
    is_transitions = _header_test("transitions")

    def is_table(start: Grid) -> bool:
        headers = [cells for _, cells in start[:1] if len(cells) > 2 and is_transitions(cells)]
        return bool(headers) or may_start_matrix(start)

    grids = read_grids(path, is_transitions, encoding, also=is_table)
    return {name: grid for name, grid in grids.items() if grid} or grids


def read_tables(
    path: FilePath, grids: dict[str, Grid], options: Options, reading: Reading
) -> Description:
    """The description in a workbook's sheets, or in one table of transitions or matrix."""

    def lists_transitions(grid: Grid) -> bool:
        return any(_header_test("transitions")(cells) for _, cells in grid)

    chosen = "transitions"
    if chosen not in grids:
        found = [name for name, grid in grids.items() if lists_transitions(grid)]
        found += [name for name in grids if name not in found and labelled_shape(grids[name])]
        found = found or [name for name, grid in grids.items() if is_matrix(grid)]
        if len(grids) > 1 and len(found) != 1:
            raise ModelError(f"{path} needs a sheet called transitions; it has {', '.join(grids)}")
        chosen = (found or list(grids))[0]
        grids["transitions"] = grids.pop(chosen)
    if chosen:
        used = [chosen if name == "transitions" else name for name in grids if name in _HEADERS]
        reading.say(f"{'sheets' if len(used) > 1 else 'sheet'} {named(used)}")
    for name in (each for each in grids if each not in _HEADERS):
        reading.leave_out(f"sheet {named([name])}")
        if name not in REMARKS:
            warn(f"{path}: a sheet is ignored: {unknown('sheet', name, _HEADERS)}")
    document = definitions(grids, reading)
    if "states" in grids:
        document.append(("states", records(grids["states"], "states", reading), ""))
    listed = lists_transitions(grids["transitions"]) or not is_matrix(grids["transitions"])
    if listed:
        document.append(("transitions", records(grids["transitions"], "transitions", reading), ""))
    description = read_document(document)
    if options.time is not None:
        description.attributes["time"] = options.time
    states = [] if listed else add_matrix(description, grids["transitions"], options, reading)
    settle_timing(description)
    is_discrete = str(description.attributes.get("time")).strip().lower() == "discrete"
    reading.say("discrete time" if is_discrete else "continuous time")
    if "states" not in grids and "up" not in description.attributes:
        add_states(description, options.down, reading, states)
    elif options.down is not None:
        raise ModelError(f"{path} says itself which states are up, so it takes no down states")
    return description


def to_sheets(document: Mapping[str, Any]) -> dict[str, list[list[Any]]]:
    """The rows of each sheet, headers first."""
    states = document["states"]
    if not isinstance(states, dict) or any(str(s) != str(s).strip() or s == "" for s in states):
        raise ModelError("a workbook can only name states by integers or plain text. Save as YAML.")
    listed = [{"state": state} | keys for state, keys in states.items()]
    return definition_sheets(document) | {
        "states": rows_of(listed, ["state", *STATE_KEYS]),
        "transitions": rows_of(document["transitions"], ["from", "to", *TRANSITION_KEYS]),
    }


def definition_sheets(document: Mapping[str, Any]) -> dict[str, list[list[Any]]]:
    settings = [[key, value] for key, value in document.items() if key not in _HEADERS]
    return {"model": [list(_HEADERS["model"]), *settings]} | {
        name: [list(_HEADERS[name]), *map(list, document.get(name, {}).items())]
        for name in DEFINITIONS
    }


def rows_of(entries: list[dict[str, Any]], columns: list[str]) -> list[list[Any]]:
    """The header, and a row for each entry."""
    rows = (map(entry.get, columns) for entry in entries)
    cells = ([", ".join(map(str, c)) if isinstance(c, list) else c for c in row] for row in rows)
    return [list(columns), *cells]
