"""The model file, `format: 1`: from a parsed YAML or JSON tree to a description, and back."""

import json
import re
from functools import lru_cache, partial
from typing import Any

import yaml

from rpgt.core.errors import ModelError, quoted
from rpgt.formats.documents import Pairs, with_places
from rpgt.formats.state_names import read_state, written_state
from rpgt.model.definition import Model
from rpgt.model.description import Description
from rpgt.model.keys import TRANSITION_KEYS
from rpgt.model.printed.arrows import ON_ARROW
from rpgt.model.system import describe

FORMAT = 1
_ARROW = re.compile(r"\s*(.+?)\s*(?:--?>|[–—−]>|[→⟶➔])\s*(.+?)\s*")
_ONE_WAY = "Write each arrow from left to right, as in S0 -> S1: λ"


def read_document(document: Any) -> Description:
    if not isinstance(document, Pairs):
        found = "is empty" if document is None else "is not a mapping"
        raise ModelError(f"the file {found}. A model has the keys format, states and transitions.")
    return _DocumentReader().read(document)


def _with_ends(section: Any) -> Any:
    """Each arrow such as `S0 -> S1: λ` as the keys from and to, and what stands on it."""
    if isinstance(section, Pairs) and all(_ARROW.fullmatch(str(key)) for key, _, _ in section):
        section = [_item([entry], entry[2]) for entry in section]  # written without dashes
    if not isinstance(section, list) or isinstance(section, Pairs):
        return section
    items = []
    for item, place in with_places(section):
        if isinstance(item, str) and _ARROW.fullmatch(item):  # no space after its colon
            arrow, _, value = item.partition(":")
            item = _item([(arrow, value or None, place)], place)
        elif isinstance(item, str):
            item = _item([(item, None, place)], place)
        if isinstance(item, Pairs):
            item = _item([each for entry in item for each in _entries_of(*entry)], item.place)
        items.append(item)
    return items


def _item(entries: list[Any], place: str) -> Pairs:
    item = Pairs(entries)
    item.place = place
    return item


def _entries_of(key: Any, value: Any, place: str) -> list[tuple[Any, Any, str]]:
    """An arrow's value is what stands on it, or its keys."""
    if not (isinstance(key, str) and (ends := _ARROW.fullmatch(key))):
        return [(key, value, place)]
    rest = list(value) if isinstance(value, Pairs) else [(ON_ARROW, value, place)]
    return [("from", ends[1], place), ("to", ends[2], place), *rest]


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
        for key in ("up", "busy"):
            if top.get(key) is not None:
                top[key] = self.some_states(top[key], key)
        self.description.attributes = top
        return self.description

    def mapping(self, pairs: Any, what: str, kind: str | None = None) -> dict[str, Any]:
        """Keys of ours are read in any letter case; the user's own names are not."""
        if not isinstance(pairs, Pairs):
            has_equals = isinstance(pairs, str) and "=" in pairs
            hint = ". Write a colon in place of the = after each name." if has_equals else ""
            line = self.description.lines.get(("key", what), "")
            self.problems.append(
                f"{line}{what} must be a mapping of keys to values, not {quoted(pairs)}{hint}"
            )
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

    def some_states(self, written: Any, key: str) -> Any:
        """The value of `up` or `busy`: states or clocks, or jobs with theirs."""
        if isinstance(written, Pairs):
            bare = [name for name, each, _ in written if each is None]
            if len(bare) == len(written):  # a set, as papers write it: {S0, S1}
                return self.some_states(bare, key)
            if bare:
                self.problems.append(
                    f"{written.place}{key}: {quoted(bare[0])} has no job. Put the states of a job "
                    "in square brackets, as in {repair: [S1, S2]}"
                )
            jobs = ((job, each) for job, each, _ in written if each is not None)
            return {job: self.some_states(each, key) for job, each in jobs}
        if isinstance(written, list):
            return [self.state(each, key) for each in written]
        return self.state(written, key)

    def states(self, section: Any) -> None:
        """A mapping from each state to its keys or its label, or a list of states."""
        if isinstance(section, Pairs):
            for written, given, place in section:
                if isinstance(given, str):
                    given = Pairs([("label", given, place)])
                keys = self.mapping(given or Pairs(), f"{place}state {quoted(written)}")
                self.description.states.append((self.state(written, f"{place}states"), keys, place))
            return
        if isinstance(section, list):
            section = [
                _item([("state", each, place)], place) if isinstance(each, str) else each
                for each, place in with_places(section)
            ]
        for keys, place in self.entries(section, "states"):
            state = self.state(keys.pop("state", None), f"{place}states")
            self.description.states.append((state, keys, place))

    def transitions(self, section: Any) -> None:
        """Each with its two ends, or else with a hint at how to write it."""
        for keys, place in self.entries(_with_ends(section), "transitions"):
            source, target = (
                self.state(keys.pop(end, None), f"{place}a transition's {end!r}")
                for end in ("from", "to")
            )
            if ON_ARROW in keys and re.search(r"\w\s*<-?$", str(source)):
                self.problems.append(f"{place}an arrow leads one way. {_ONE_WAY}")
            elif source is not None and target is not None:
                self.description.transitions.append((source, target, keys, place))
            elif glued := [key for key in keys if ":" in key]:
                self.problems[-1] += f". Put a space after the colon in {quoted(glued[0])}."
            elif source is target and len(keys) == 1 and keys.keys().isdisjoint(TRANSITION_KEYS):
                self.problems[-2:] = [f"{place}cannot read this as an arrow. {_ONE_WAY}"]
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


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        # Only double quotes can escape line breaks and odd spaces.
        style = None if text.isprintable() else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)
dump: Any = partial(yaml.dump, Dumper=_Dumper, allow_unicode=True, sort_keys=False, width=10**9)
# Text that YAML cannot take for anything else, and the words that it would.
_PLAIN = re.compile(r"(?:[^\W\d_]|\d+(?:\.\d+)?\*)[\w*/+^.() -]*(?<! )")
_WORDS = frozenset(["y", "n", "yes", "no", "true", "false", "on", "off", "null"])
_LONGEST_KEY = 100  # characters; YAML allows a key on the line of its value only if it is short


def on_one_line(value: Any) -> str:
    """PyYAML takes a tenth of a millisecond for each value, so it gets only the odd ones."""
    if isinstance(value, dict):
        pairs = (f"{on_one_line(key)}: {on_one_line(each)}" for key, each in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(on_one_line, value))}]"
    if type(value) in (bool, int) or (type(value) is float and "." in repr(value)):
        return repr(value).lower()
    if isinstance(value, str) and value.isprintable():
        is_plain = _PLAIN.fullmatch(value) and value.lower() not in _WORDS
        return value if is_plain else "'" + value.replace("'", "''") + "'"
    return _odd(value)


@lru_cache(maxsize=1000, typed=True)
def _odd(value: Any) -> str:
    return dump([value], default_flow_style=True).strip()[1:-1]


def to_yaml(document: dict[str, Any]) -> str:
    """With each state and transition on a line of its own."""
    head = dict(document)
    states, transitions = head.pop("states"), head.pop("transitions")
    if isinstance(states, dict) and any(len(str(name)) > _LONGEST_KEY for name in states):
        states = [{"state": name, **keys} for name, keys in states.items()]
    lines = [dump(head) + "states:"]
    if isinstance(states, dict):
        lines += [f"  {on_one_line(name)}: {on_one_line(keys)}" for name, keys in states.items()]
    else:
        lines += [f"- {on_one_line(each)}" for each in states]
    lines.append("transitions:" if transitions else "transitions: []")
    lines += [f"- {on_one_line(each)}" for each in transitions]
    return "\n".join(lines).replace("\xa0", "\\_") + "\n"
