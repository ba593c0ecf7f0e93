"""`load` and `save`, which choose the format by the file's ending, and the built-in examples."""

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, holding_warnings, unknown
from rpgt.formats import documents, model_document, plant_document
from rpgt.formats.bare_diagrams import Options, start_in
from rpgt.formats.checkers.prism import read_prism, write_prism
from rpgt.formats.checkers.storm import read_storm, write_storm
from rpgt.formats.graphs.diagrams import GRAPH_FILES, read_graph
from rpgt.formats.tables import model_tables, plant_tables
from rpgt.formats.tables.grids import WORKBOOKS
from rpgt.formats.tables.workbooks import write_workbook
from rpgt.formats.text_files import (
    PLAIN_ENDINGS,
    FilePath,
    kind_of_file,
    read_bytes,
    read_text,
    replacing,
    suffix_of,
    write_text,
)
from rpgt.model.checks.whole_model import checked_model, draft_of, undefined_names
from rpgt.model.description import Description
from rpgt.model.large.matrix import MatrixModel
from rpgt.model.reading import Reading
from rpgt.model.system import (
    Diagram,
    System,
    as_system,
    model_of,
    plant_of,
    system_of,
    system_of_matrix,
    with_reading,
)
from rpgt.numerics.expression import meant_name, normal_name, parse
from rpgt.plants.construction import CheckedPlant


def _read_tables(path: FilePath, options: Options, reading: Reading) -> Description:
    grids = model_tables.grids_of(path, options.encoding)
    if "units" in grids and plant_tables.lists_units(grids["units"]):
        return plant_tables.read_plant_tables(grids, reading)
    if len(grids) == 1 and plant_tables.lists_units(*grids.values()):
        raise ModelError(
            f"{path} lists units. A plant is a workbook with them in a sheet units, and with "
            "while_down in a sheet model; or a YAML file."
        )
    return model_tables.read_tables(path, grids, options, reading)


_READERS: dict[str, Callable[[FilePath, Options, Reading], MatrixModel | Description]] = {
    **dict.fromkeys((*WORKBOOKS, ".csv", ".tsv"), _read_tables),
    **dict.fromkeys(GRAPH_FILES, read_graph),
    ".tra": read_prism,
    ".drn": read_storm,
}
_DOCUMENTS = (".yaml", ".yml", ".json")
_ENDINGS = ", ".join([*_DOCUMENTS, *_READERS])
_PACKED = (".xz", ".bz2", ".zst", ".zip", ".7z", ".rar", ".tar", ".tgz", ".graphmlz")
# By this a model in YAML or JSON is known under any other ending.
_OUR_KEY = re.compile(rb"""(?im)(?:^\W{0,9}|[{,]\s*["']?)(?:states|transitions|units)["']?\s*:""")


@public
def load(
    path: FilePath,
    *,
    down: Iterable[Hashable] | Hashable | None = None,
    parameters: Mapping[str, Any] | None = None,
    time: str | None = None,
    encoding: str | None = None,
    initial: Hashable | None = None,
) -> System:
    """Read a model: YAML, JSON, a workbook, CSV, GraphML, GML, DOT, .tra with .lab, or .drn.

    The system's `reading` says what was used of a table or of another tool's file.

    Args:
        down: the down states, if the file does not say; for .tra and .drn also their label.
        parameters: values for those that the file has, or that it uses without a place for them.
        time: `continuous` or `discrete`, for a file that does not say.
        encoding: of a text file that is neither UTF-8 nor UTF-16.
        initial: the starting state, in place of the file's.

    >>> rpgt.save(rpgt.example("geometric_series"), "model.json")
    >>> rpgt.load("model.json").time
    'discrete'
    """
    several = isinstance(down, Iterable) and not isinstance(down, str)
    named = None if down is None else list(down) if several else [down]  # type: ignore[arg-type]
    system, changes = read_system(path, Options(named, parameters or {}, time, encoding, initial))
    return system.replace(changes) if changes else system


def read_system(
    path: FilePath, options: Options, in_symbols: bool = False
) -> tuple[System, dict[str, Any]]:
    """The file's system with the parameters that it lacks, and those that are left to change it."""
    reading, source = Reading(), Path(path).name
    content = _read(path, options, reading)
    if isinstance(content, MatrixModel):
        return with_reading(system_of_matrix(content), source, reading), dict(options.parameters)
    if "units" in content.attributes:
        content.in_symbols = in_symbols
        return _plant_system(content, options, source, reading)
    if options.initial is not None:
        start_in(content, options.initial)
    content.in_symbols, changes = in_symbols, dict(options.parameters)
    if changes:
        own, draft = content.attributes.get("parameters") or {}, draft_of(content)[1]
        lacking = [*undefined_names(draft), *draft.symbols]
        if not own:  # a value may rest on further ones, which then have no other place either
            lacking += [name for each in changes.values() for name in parse(each).names]
        for written in list(changes):
            if (name := meant_name(written, [*lacking, *draft.parameters])) in lacking:
                own = {key: each for key, each in own.items() if normal_name(key) != name}
                own[name] = changes.pop(written)
        content.attributes["parameters"] = own
    return with_reading(system_of(checked_model(content)), source, reading), changes


def _plant_system(
    content: Description, options: Options, source: str, reading: Reading
) -> tuple[System, dict[str, Any]]:
    """The caller's values stand in the plant before it is checked, since they may shape it."""
    if options.down is not None:
        raise ModelError(f"{source} says itself when it is up, so it takes no down states")
    own, changes = dict(content.attributes.get("parameters") or {}), dict(options.parameters)
    names = {normal_name(key): key for key in own}
    for written in list(changes):
        name = meant_name(written, names)
        if name not in names or not parse(changes[written]).names:
            own[names.get(name, name)] = changes.pop(written)
    content.attributes["parameters"] = own
    if options.time is not None:
        content.attributes["time"] = options.time
    outline = CheckedPlant(content).outline
    used = outline.names_used().union(names, *(each.names for each in outline.stated.values()))
    if new := [name for name in outline.parameters if name not in used]:
        raise ModelError(*(unknown("parameter", name, names) for name in new))
    system = with_reading(system_of(outline), source, reading)
    return system if options.initial is None else system.replace(initial=options.initial), changes


def _read(path: FilePath, options: Options, reading: Reading) -> MatrixModel | Description:
    """The content, by the reader that the file's ending calls for."""
    kind = kind_of_file(path)
    if kind in _READERS:
        return _READERS[kind](path, options, reading)
    if kind in (".xls", ".ods"):
        raise ModelError(f"{path}: save the workbook as .xlsx first")
    if kind not in _DOCUMENTS:
        data = read_bytes(path) if os.path.isfile(path) else None  # a pipe can be read only once
        if data is not None and not _OUR_KEY.search(data.replace(b"\0", b"")):
            if kind in PLAIN_ENDINGS:
                return _read_tables(path, options, reading)
            advice = "Unpack it first." if kind in _PACKED else f"Use one of {_ENDINGS}."
            raise ModelError(f"{path}: the format {kind} is not read. {advice}")
    as_tree = documents.parse_json if kind == ".json" else documents.parse_yaml
    if plant_document.is_plant(tree := as_tree(read_text(path, options.encoding))):
        description = plant_document.read_plant_document(tree)
        description.attributes.setdefault("units", None)
        return description
    description = model_document.read_document(tree)
    if options.down is not None and (description.states or "up" in description.attributes):
        raise ModelError(f"{path} says itself which states are up, so it takes no down states")
    if options.time is not None:
        description.attributes["time"] = options.time
    return description


@public
def save(system: Diagram, path: FilePath) -> None:
    """Write a model as .yaml, .json or .xlsx, which load back equal, or as .tra or .drn.

    The file is replaced whole or not at all. Attributes that are not ours, such as `colour`, are
    not written. A plant is saved as its units; for its diagram, save `system.graph`.

    >>> system = rpgt.example("series_with_standby")
    >>> rpgt.save(system, "copy.yaml")
    >>> rpgt.load("copy.yaml") == system
    True
    """
    suffix = suffix_of(path, (".yaml", ".yml", ".json", ".xlsx", ".tra", ".drn"))
    if suffix in (".tra", ".drn"):
        write = write_prism if suffix == ".tra" else write_storm
        return write(as_system(system), path)
    if plant := plant_of(system):
        document = plant_document.to_document(plant)
        to_sheets, to_yaml = plant_tables.to_sheets, plant_document.to_yaml
    else:
        document = model_document.to_document(model_of(system, with_choices=True))
        to_sheets, to_yaml = model_tables.to_sheets, model_document.to_yaml
    if suffix == ".xlsx":
        with replacing(path) as temporary, holding_warnings():
            write_workbook(temporary, to_sheets(document), exactly=True)
            if load(temporary) != as_system(system):
                raise ModelError("a workbook would change some of this model's text. Save as YAML.")
        return None
    as_text = model_document.to_json if suffix == ".json" else to_yaml
    return write_text(path, as_text(document))


def example_files() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries the examples inside the package; a checkout has them beside it.
    folder = next(each for each in (package, package.parent) if (each / "examples").is_dir())
    return {path.stem: path for path in sorted(folder.glob("examples/*.yaml"))}


def example_file(name: str) -> Path:
    files = example_files()
    if name not in files:
        raise ModelError(unknown("example", name, files))
    return files[name]


@public
def example(name: str) -> System:
    """A built-in system: one of the six published ones, or a textbook's.

    >>> rpgt.example("series_with_standby")
    <System 'Two units in series, one with a warm standby': 7 states, 12 transitions>
    """
    return load(example_file(name))
