"""The model file, `format: 1`: from a parsed YAML or JSON tree to a description, and back."""

import json
from typing import Any

import yaml

from rpgt.core.errors import ModelError, quoted
from rpgt.formats.documents import Pairs
from rpgt.formats.state_names import read_state, written_state
from rpgt.model.definition import Model
from rpgt.model.description import Description
from rpgt.model.system import describe

FORMAT = 1


def read_document(document: Any) -> Description:
    if not isinstance(document, Pairs):
        found = "is empty" if document is None else "is not a mapping"
        raise ModelError(f"the file {found}. A model has the keys format, states and transitions.")
    return _DocumentReader().read(document)


class _DocumentReader:
    def __init__(self) -> None:
        self.description = Description({}, [], [], strict=True)
        self.problems = self.description.problems

    def read(self, document: Pairs) -> Description:
        """Check the format's version, and take the sections apart."""
        top = self.mapping(document, "the model", kind="key")
        version = top.pop("format", None) or FORMAT
        if str(version).strip() not in ("1", "1.0"):
            raise ModelError(
                f"the file has format {quoted(version)}, and this release reads format {FORMAT}. "
                "Upgrade rpgt to read a later one."
            )
        self.states(top.pop("states", None))
        self.transitions(top.pop("transitions", None))
        for section, kind in (
            ("parameters", "parameter"),
            ("clocks", "clock"),
            ("measures", "measure"),
            ("notation", "notation"),
        ):
            if top.get(section) is not None:
                top[section] = self.mapping(top[section], section, kind)
        if top.get("initial") is not None:
            top["initial"] = self.state(top["initial"], "initial")
        self.description.attributes = top
        return self.description

    def mapping(self, pairs: Any, what: str, kind: str | None = None) -> dict[str, Any]:
        """Keys of ours are read in any letter case; the user's own names are not."""
        if not isinstance(pairs, Pairs):
            self.problems.append(f"{what} must be a mapping of keys to values, not {quoted(pairs)}")
            return {}
        result = {}
        for written, value, place in pairs:
            key = str(written).strip()
            key = key.lower() if kind in (None, "key") else key
            if key in result:
                self.problems.append(f"{place}duplicate key {quoted(key)} in {what}")
            if isinstance(value, Pairs) and kind != "key" and key not in ("state", "from", "to"):
                value = {str(inner): each for inner, each, _ in value}
            result[key] = value
            if kind:
                self.description.lines[kind, key] = place
        return result

    def state(self, written: Any, place: str) -> Any:
        try:
            return read_state(written)
        except ModelError as error:
            self.problems.append(f"{place}: {error}")
            return None

    def states(self, section: Any) -> None:
        if isinstance(section, Pairs):
            for written, given, place in section:
                keys = self.mapping(given or Pairs(), f"{place}state {quoted(written)}")
                self.description.states.append((self.state(written, f"{place}states"), keys, place))
            return
        for keys, place in self.entries(section, "states"):
            state = self.state(keys.pop("state", None), f"{place}states")
            self.description.states.append((state, keys, place))

    def transitions(self, section: Any) -> None:
        for keys, place in self.entries(section, "transitions"):
            source, target = (
                self.state(keys.pop(end, None), f"{place}a transition's {end!r}")
                for end in ("from", "to")
            )
            if source is not None and target is not None:
                self.description.transitions.append((source, target, keys, place))
            elif glued := [key for key in keys if ":" in key]:
                self.problems[-1] += f". Put a space after the colon in {quoted(glued[0])}."
            elif keys:
                self.problems[-1] += f" (its other keys: {', '.join(keys)})"

    def entries(self, section: Any, name: str) -> list[tuple[dict[str, Any], str]]:
        if section is None:
            return []
        if not isinstance(section, list) or isinstance(section, Pairs):
            place = self.description.lines["key", name]
            self.problems.append(f"{place}{name} must be a list, each item starting with '- '")
            return []
        return [
            (self.mapping(item, f"item {number} of {name}"), getattr(item, "place", ""))
            for number, item in enumerate(section, start=1)
        ]


def to_document(model: Model) -> dict[str, Any]:
    """The model as plain lists and mappings, ready for YAML or JSON."""
    description = describe(model)
    document: dict[str, Any] = {"format": FORMAT} | description.attributes
    if "initial" in document:
        document["initial"] = written_state(document["initial"])
    if odd := [law for law in model.all_laws if not getattr(law, "has_text", True)]:
        raise ModelError(f"{odd[0]} is not one of SciPy's own named laws, so it cannot be saved")
    if model.clocks:
        document["clocks"] = {name: str(law) for name, law in document["clocks"].items()}
    states = [(written_state(state), keys) for state, keys, _ in description.states]
    if all(isinstance(state, int | str) for state, _ in states):
        document["states"] = dict(states)
    else:
        document["states"] = [{"state": state, **keys} for state, keys in states]
    document["transitions"] = [
        {"from": written_state(source), "to": written_state(target), **keys}
        | ({"after": str(keys["after"])} if "after" in keys else {})
        for source, target, keys, _ in description.transitions
    ]
    return document


def to_json(document: dict[str, Any]) -> str:
    return json.dumps(document, ensure_ascii=False, indent=1) + "\n"


class _OneLine(dict[str, Any]):
    """A state or transition, written on one line."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        # Only double quotes can escape line breaks and odd spaces.
        style = None if text.isprintable() else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)

    def represent_line(self, line: _OneLine) -> yaml.Node:
        return self.represent_mapping("tag:yaml.org,2002:map", line.items(), flow_style=True)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(_OneLine, _Dumper.represent_line)


def to_yaml(document: dict[str, Any]) -> str:
    states = document["states"]
    if isinstance(states, dict):
        states = {state: _OneLine(keys) for state, keys in states.items()}
    else:
        states = list(map(_OneLine, states))
    lines = document | {
        "states": states,
        "transitions": list(map(_OneLine, document["transitions"])),
    }
    text = yaml.dump(lines, Dumper=_Dumper, allow_unicode=True, sort_keys=False, width=10**9)
    return text.replace("\xa0", "\\_")
