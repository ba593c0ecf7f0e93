"""A plant kept as a workbook.

The sheet `units` has a row for each unit, and one more for each of its modes. `crews` has a row for
each crew, `blocks` one for each block, and `links` one for each link of a network. A member's own
diagram stands in `states` and `transitions`, which then have a column `unit`.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from rpgt.core.errors import ModelError, unknown, warn
from rpgt.formats.documents import Pairs
from rpgt.formats.plant_document import read_plant_document
from rpgt.formats.tables import model_tables
from rpgt.formats.tables.cells import Grid, refuse_odd, with_decimal_points, without_percent
from rpgt.formats.tables.grids import REMARKS, cell_at, find_sheet
from rpgt.formats.tables.leftovers import leave_out_around
from rpgt.model.description import Description
from rpgt.model.keys import STATE_KEYS, TRANSITION_KEYS
from rpgt.model.reading import Reading, named
from rpgt.plants.unit_keys import CREW_KEYS, MODE_KEYS, UNIT_KEYS

# The column that names each row's subject, and the other columns.
_COLUMNS = {
    "units": ("unit", ("mode", *UNIT_KEYS)),
    "crews": ("crew", tuple(CREW_KEYS)),
    "blocks": ("block", ("up", "from", "to")),
    "links": ("block", ("unit", "from", "to")),
}
_OF_MEMBERS = {
    "states": ("state", *STATE_KEYS),
    "transitions": ("from", "to", *TRANSITION_KEYS, "work"),
}
_SYNONYMS = {"failure_rate": "failure", "repair_rate": "repair", "test_interval": "test"}
_SYNONYMS |= {"expression": "up", "value": "up"}
_ONE_NUMBER = re.compile(r"[-+\d.,eE %]+")

Row = dict[str, Any]


def _column(heading: str, sheet: str) -> str:
    key = "_".join(model_tables.without_unit(heading).lower().replace("-", " ").split())
    return _COLUMNS[sheet][0] if key == "name" else _SYNONYMS.get(key, key)


def lists_units(grid: Grid) -> bool:
    """Whether a sheet is one of units, and not one of the units of measurement."""
    rows = ({_column(cell, "units") for cell in cells} for _, cells in grid)
    return any("unit" in row and row & {"failure", "repair", "crew", "needs"} for row in rows)


def _rows(grid: Grid, name: str, reading: Reading) -> Iterator[tuple[str, Row, str]]:
    """Each row's subject, its other cells, and its place. An empty subject is the one above."""
    subject, others = _COLUMNS[name]

    def is_header(cells: list[str]) -> bool:
        return subject in (_column(cell, name) for cell in cells)

    sheet = find_sheet(grid, is_header, f"the column {subject}, in the sheet {name}")
    leave_out_around(grid, sheet, reading)
    columns = [_column(heading, name) for heading in sheet.header]
    if twice := [each for each in columns if columns.count(each) > 1]:
        raise ModelError(f"sheet {name} has two columns for the {twice[0]}. Keep one.")
    percent = {c for c, h in zip(columns, sheet.header, strict=True) if model_tables.in_percent(h)}
    timed = [h for c, h in zip(columns, sheet.header, strict=True) if c in ("failure", "repair")]
    model_tables.check_units_of_rates(timed)
    for heading, column in zip(sheet.header, columns, strict=True):
        if column in REMARKS and column not in (subject, *others):
            reading.leave_out(named([heading]))
    rows = [(place, dict(zip(columns, cells, strict=True))) for place, cells in sheet.rows]
    numbers = [
        (place, row, key)
        for place, row in rows
        for key in row
        if key in UNIT_KEYS and key not in ("crew", "spare_for") and _ONE_NUMBER.fullmatch(row[key])
    ]
    points = with_decimal_points([(place, row[key]) for place, row, key in numbers])
    for (_, row, key), cell in zip(numbers, points, strict=True):
        row[key] = without_percent(cell.rstrip("%") + "%" if key in percent else cell)
    above = ""
    for place, row in rows:
        kept = {k: each for k, each in row.items() if k in (subject, *others) or k not in REMARKS}
        refuse_odd(place, list(kept.values()))
        cells = {key: str(each) for key, each in kept.items() if each not in ("", "-", "–", "—")}
        may_go_on = above and ("mode" in cells or name == "links")
        if cells and subject not in cells and not may_go_on:
            raise ModelError(f"{place}the row names no {subject}")
        if cells:
            yield (above := cells.pop(subject, above)), cells, place


def _pairs(keys: Mapping[str, Any], place: str) -> Pairs:
    return Pairs((key, value, place) for key, value in keys.items())


def _units(grids: Mapping[str, Grid], reading: Reading) -> Pairs:
    """A mode's row may give the unit's own keys too, such as its count."""
    units, known = Pairs(), dict[str, Pairs]()
    for name, cells, place in _rows(grids["units"], "units", reading):
        mode = cells.pop("mode", None)
        if mode is None or name not in known:
            units.append((name, known.setdefault(name, Pairs()), place))
        own = known[name]
        if mode is not None:
            keys = {key: cells.pop(key) for key in MODE_KEYS if key in cells}
            if "modes" not in (key for key, _, _ in own):
                own.append(("modes", Pairs(), place))
            next(each for key, each, _ in own if key == "modes").append(
                (mode, _pairs(keys, place), place)
            )
        said = [entry[:2] for entry in own]
        own += (entry for entry in _pairs(cells, place) if entry[:2] not in said)
    for sheet in (each for each in _OF_MEMBERS if each in grids):
        for name, grid in _by_unit(grids[sheet], sheet).items():
            if name not in known:
                raise ModelError(f"sheet {sheet}: {unknown('unit', name, known)}")
            known[name].append((sheet, model_tables.records(grid, sheet, reading), ""))
    return units


def _by_unit(grid: Grid, sheet: str) -> dict[str, Grid]:
    """The rows of each unit under the header, with the column `unit` left blank."""
    headers = ([cell.lower() for cell in cells] for _, cells in grid)
    start, header = next(((n, h) for n, h in enumerate(headers) if "unit" in h), (0, None))
    if header is None:
        raise ModelError(f"in a plant, the sheet {sheet} needs a column unit")
    column = header.index("unit")

    def without(cells: list[str]) -> list[str]:
        return [*cells[:column], "", *cells[column + 1 :]]

    found: dict[str, Grid] = defaultdict(lambda: [(grid[start][0], without(grid[start][1]))])
    name = ""
    for place, cells in grid[start + 1 :]:
        name = str(cell_at(cells, column)) or name
        found[name].append((place, without(cells)))
    return found


def _blocks(grids: Mapping[str, Grid], reading: Reading) -> Pairs:
    """Each block, and for a network its rows of the sheet links."""
    links: dict[str, Pairs] = defaultdict(Pairs)
    for block, cells, place in _rows(grids["links"], "links", reading) if "links" in grids else ():
        if set(cells) != {"unit", "from", "to"}:
            raise ModelError(f"{place}a link has a block, a unit, and the nodes from and to")
        links[block].append((cells["unit"], [cells["from"], cells["to"]], place))
    blocks = Pairs()
    for name, cells, place in (
        _rows(grids["blocks"], "blocks", reading) if "blocks" in grids else ()
    ):
        network = cells | ({"links": links.pop(name)} if name in links else {})
        blocks.append(
            (name, cells["up"] if set(network) == {"up"} else _pairs(network, place), place)
        )
    if links:
        raise ModelError(f"sheet links: the sheet blocks has no row for {next(iter(links))}")
    return blocks


def read_plant_tables(grids: Mapping[str, Grid], reading: Reading) -> Description:
    """The description in a workbook that has a sheet of units."""
    known = [*model_tables.DEFINITIONS, "model", *_COLUMNS, *_OF_MEMBERS]
    reading.say(f"sheets {named([name for name in grids if name in known])}")
    for name in (each for each in grids if each not in known):
        reading.leave_out(f"sheet {named([name])}")
        if name not in REMARKS:
            warn(f"a sheet is ignored: {unknown('sheet', name, known)}")
    document = model_tables.definitions(grids, reading)
    crews = _rows(grids["crews"], "crews", reading) if "crews" in grids else ()
    document.append(("crews", Pairs((n, _pairs(cells, at), at) for n, cells, at in crews), ""))
    document += [("units", _units(grids, reading), ""), ("blocks", _blocks(grids, reading), "")]
    return read_plant_document(document)


def to_sheets(document: Mapping[str, Any]) -> dict[str, list[list[Any]]]:
    """The rows of each sheet, headers first. A sheet or a column with nothing in it is left out."""
    rows: dict[str, list[Row]] = defaultdict(list)
    for name, keys in document["units"].items():
        rows["units"].append({"unit": name, **keys})
        rows["units"] += [
            {"unit": name, "mode": m, **own} for m, own in keys.get("modes", {}).items()
        ]
        rows["states"] += [
            {"unit": name, "state": s, **k} for s, k in keys.get("states", {}).items()
        ]
        rows["transitions"] += [{"unit": name, **each} for each in keys.get("transitions", ())]
    rows["crews"] = [{"crew": name, **keys} for name, keys in document.get("crews", {}).items()]
    for name, block in document.get("blocks", {}).items():
        rows["blocks"].append(
            {"block": name} | ({"up": block} if isinstance(block, str) else block)
        )
        for unit, (first, second) in () if isinstance(block, str) else block["links"].items():
            rows["links"].append({"block": name, "unit": unit, "from": first, "to": second})
    columns = {name: (subject, *others) for name, (subject, others) in _COLUMNS.items()}
    columns |= {name: ("unit", *others) for name, others in _OF_MEMBERS.items()}
    sheets = model_tables.definition_sheets(
        {k: v for k, v in document.items() if k not in _COLUMNS}
    )
    for name in (each for each in columns if rows[each]):
        always = ("failure", "repair") if name == "units" else ()
        used = [
            key for key in columns[name] if key in always or any(key in row for row in rows[name])
        ]
        sheets[name] = model_tables.rows_of(rows[name], used)
    return sheets
