"""`load` and `save`, which choose the format by the file's ending, and the built-in examples."""

from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

from rpgt.core.errors import ModelError, holding_warnings, unknown
from rpgt.formats import documents, model_document
from rpgt.formats.checkers.prism import read_prism, write_prism
from rpgt.formats.checkers.storm import read_storm, write_storm
from rpgt.formats.tables import model_tables
from rpgt.formats.tables.grids import TEXT_TABLES, WORKBOOKS, write_workbook
from rpgt.formats.text_files import FilePath, read_text, replacing, suffix_of, write_text
from rpgt.model.checks import checked_model
from rpgt.model.system import Diagram, System, as_system, model_of, system_of
from rpgt.numerics.expression import normal_name


def load(
    path: FilePath,
    *,
    down: Iterable[Hashable] | Hashable | None = None,
    parameters: Mapping[str, Any] | None = None,
    time: str | None = None,
    encoding: str | None = None,
) -> System:
    """Read a model from YAML, JSON, a workbook, a CSV of transitions, .tra with .lab, or .drn.

    Args:
        down: the down states of a table of transitions; for .tra and .drn also their label.
        parameters: values for a table of transitions, which has no place for them.
        time: `continuous` or `discrete`, for a table or a .tra file that does not say.
        encoding: of a text file that is neither UTF-8 nor UTF-16.

    >>> rpgt.save(rpgt.example("geometric_series"), "model.json")
    >>> rpgt.load("model.json").time
    'discrete'
    """
    suffix = Path(path).suffix.lower()
    named: Any = (
        down
        if down is None or (isinstance(down, Iterable) and not isinstance(down, str))
        else [down]
    )
    if suffix == ".tra":
        return read_prism(path, named and list(named), time).replace(parameters)
    if suffix == ".drn":
        return read_storm(path, named and list(named)).replace(parameters)
    if suffix in (".xls", ".ods"):
        raise ModelError(f"{path}: save the workbook as .xlsx first")
    if suffix in (*WORKBOOKS, *TEXT_TABLES[:2]):
        description = model_tables.read_tables(path, named, encoding)
    elif down is not None:
        raise ModelError(f"{path} says itself which states are up, so it takes no down states")
    else:
        parse = documents.parse_json if suffix == ".json" else documents.parse_yaml
        description = model_document.read_document(parse(read_text(path, encoding)))
    if time is not None:
        description.attributes["time"] = time
    if not parameters or description.attributes.get("parameters"):
        system = system_of(checked_model(description))
        return system.replace(parameters) if parameters else system
    description.attributes["parameters"] = parameters
    model = checked_model(description)
    used = {name for expression, _, _ in model.expressions() for name in expression.names}
    used |= model.profit.names if model.profit else set()
    if idle := [name for name in parameters if normal_name(name) not in used]:
        raise ModelError(*(unknown("parameter", name, sorted(used)) for name in idle))
    return system_of(model)


def save(system: Diagram, path: FilePath) -> None:
    """Write a model as .yaml, .json or .xlsx, which load back equal, or as .tra or .drn.

    The file is replaced whole or not at all. Attributes that are not ours, such as `pos`, are not
    written.

    >>> system = rpgt.example("series_with_standby")
    >>> rpgt.save(system, "copy.yaml")
    >>> rpgt.load("copy.yaml") == system
    True
    """
    suffix = suffix_of(path, (".yaml", ".yml", ".json", ".xlsx", ".tra", ".drn"))
    if suffix in (".tra", ".drn"):
        write = write_prism if suffix == ".tra" else write_storm
        return write(as_system(system), path)
    document = model_document.to_document(model_of(system))
    if suffix == ".xlsx":
        with replacing(path) as temporary, holding_warnings():
            write_workbook(temporary, model_tables.to_sheets(document))
            if load(temporary) != as_system(system):
                raise ModelError("a workbook would change some of this model's text. Save as YAML.")
        return None
    as_text = model_document.to_json if suffix == ".json" else model_document.to_yaml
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


def example(name: str) -> System:
    """One of the six reference systems.

    >>> rpgt.example("series_with_standby")
    <System 'Two units in series, one with a warm standby': 7 states, 12 transitions>
    """
    return load(example_file(name))
