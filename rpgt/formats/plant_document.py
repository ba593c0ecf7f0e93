"""The file of a plant: from a parsed YAML or JSON tree to a description, and back."""

from collections.abc import Mapping
from typing import Any

from rpgt.core.errors import ModelError, quoted
from rpgt.formats.documents import Pairs
from rpgt.formats.model_document import FORMAT, dump, on_one_line, read_document
from rpgt.laws.law import Parametric
from rpgt.model.description import Description
from rpgt.plants.construction import CheckedPlant
from rpgt.plants.unit_keys import PLANT_KEYS

_SECTIONS = {"units": "unit", "crews": "crew", "blocks": "block"}
_NAMED = ("modes", "links")  # their keys are the user's own names
_OF_A_DIAGRAM = ("states", "transitions", "up")


def _key(written: Any) -> str:
    return "_".join(str(written).lower().replace("-", " ").split())


def is_plant(document: Any) -> bool:
    keys = {_key(key) for key, _, _ in document} if isinstance(document, Pairs) else set()
    return "units" in keys or bool(keys & {"crews", "while_down"} and "transitions" not in keys)


def read_plant_document(document: Pairs) -> Description:
    """The plant's own keys as plain mappings, beside those that any model has."""
    description = read_document(Pairs(e for e in document if _key(e[0]) not in PLANT_KEYS))
    own = Pairs(entry for entry in document if _key(entry[0]) in PLANT_KEYS)
    for key, value, line in _entries(own, "the plant", description, are_ours=True):
        description.lines["key", key] = line
        if key in _SECTIONS and isinstance(value, Pairs):
            section = {}
            for name, keys, place in _entries(value, key, description, are_ours=False):
                description.lines[_SECTIONS[key], name] = place
                what = f"{_SECTIONS[key]} {name}"
                _note_lines(keys, place, description)
                section[name] = (_unit if key == "units" else _plain)(keys, what, description)
            value = section
        description.attributes[key] = value
    return description


def _note_lines(value: Any, owner: str, description: Description) -> None:
    """The line of each key, by that of its owner. See `at_key`."""
    for key, each, place in value if isinstance(value, Pairs) else ():
        description.lines.setdefault(("within", (owner, _key(key))), place)
        _note_lines(each, place, description)


def _entries(pairs: Pairs, what: str, description: Description, *, are_ours: bool) -> Pairs:
    """Keys of ours are read in any letter case; the user's own names are not."""
    found: dict[str, Any] = {}
    for written, value, place in pairs:
        if (key := _key(written) if are_ours else str(written).strip()) in found:
            description.problems.append(f"{place}duplicate key {quoted(key)} in {what}")
        found[key] = key, value, place
    return Pairs(found.values())


def _plain(value: Any, what: str, description: Description, are_ours: bool = True) -> Any:
    if not isinstance(value, Pairs):
        return value
    return {
        key: _plain(each, what, description, are_ours=not (are_ours and key in _NAMED))
        for key, each, _ in _entries(value, what, description, are_ours=are_ours)
    }


def _unit(value: Any, what: str, description: Description) -> Any:
    """A unit's own diagram is read as a model's is, in any notation."""
    if not isinstance(value, Pairs):
        return value
    keys = _plain(Pairs(e for e in value if _key(e[0]) not in _OF_A_DIAGRAM), what, description)
    if own := Pairs(entry for entry in value if _key(entry[0]) in _OF_A_DIAGRAM):
        keys["diagram"] = read_document(own)
    return keys


def to_document(plant: CheckedPlant) -> dict[str, Any]:
    """The plant as plain lists and mappings, ready for YAML or JSON."""

    def written(value: Any) -> Any:
        if not getattr(value, "has_text", True):
            raise ModelError(f"{value} is not one of SciPy's own named laws, so it cannot be saved")
        if isinstance(value, Mapping):
            return {key: written(each) for key, each in value.items()}
        return str(value) if isinstance(value, Parametric) else value

    return {"format": FORMAT} | written(plant.document())


def to_yaml(document: dict[str, Any]) -> str:
    """With each unit on a line, unless it has modes or its own diagram."""
    lines = []
    for key, value in document.items():
        if key not in _SECTIONS:
            lines.append(dump({key: value}).rstrip("\n"))
            continue
        lines.append(f"{key}:")
        for name, keys in value.items():
            lines += _block(name, keys, "  ")
    return "\n".join(lines).replace("\xa0", "\\_") + "\n"


def _block(name: str, value: Any, indent: str) -> list[str]:
    start = f"{indent}{on_one_line(name)}:"
    if name == "transitions" and isinstance(value, list) and value:
        return [start, *(f"{indent}  - {on_one_line(each)}" for each in value)]
    if not (isinstance(value, dict) and any(isinstance(each, dict) for each in value.values())):
        return [f"{start} {on_one_line(value)}"]
    return [
        start,
        *(line for key, each in value.items() for line in _block(key, each, f"{indent}  ")),
    ]
