"""The keys of a plant, a unit, a crew and a block, and how the value of each is read."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import networkx as nx

from rpgt.core.errors import ModelError, quoted, unknown
from rpgt.laws.law import Law
from rpgt.laws.law_text import is_law
from rpgt.model.description import Description
from rpgt.model.keys import Converters, choice, flag, word, words
from rpgt.model.system import description_of
from rpgt.numerics.expression import DECIMAL_COMMA, Expression, parse
from rpgt.plants.definition import DISCIPLINES
from rpgt.plants.structure import KEYWORDS

PLANT_KEYS = ("units", "crews", "blocks", "up", "while_down")
WHILE_DOWN = (
    "say what happens while the plant is down: while_down: stop, if nothing wears then, or "
    "while_down: run, if the good units go on"
)
OWN_DIAGRAM = ("diagram", "states", "transitions", "up")
Keys = dict[str, Any]


def duration(value: Any) -> Expression | Law:
    """A rate, or a law, which may be that of a fit."""
    value = getattr(value, "law", value)
    if is_law(value):
        return Law.of(value)
    if isinstance(value, str) and value.count("(") > value.count(")"):
        raise ModelError(f"cannot read {quoted(value)}. Inside {{ }}, put a law in quotes.")
    return parse(value)


def _whole(value: object) -> Expression:
    number = (expression := parse(value)).plain()
    if not isinstance(number, str) and (number < 1 or number % 1):
        raise ModelError(f"it must be a whole number, 1 or more, not {number}")
    return expression


def _standby(value: Any) -> str | Expression:
    text = str(value).strip().lower()
    if text == "warm" or is_law(value):
        raise ModelError("it is hot, cold, or the rate at which a warm spare fails")
    return text if text in ("hot", "cold") else parse(value)


def _interval(value: Any) -> Expression:
    if is_law(value):
        raise ModelError(
            "it is a fixed interval, or the name of a clock. For any other, write under clocks "
            "round: every(...), and here test: round"
        )
    return parse(value)


def _names(value: Any) -> tuple[str, ...]:
    return words(value.split(",") if isinstance(value, str) else value)


def _phrase(*choices: str) -> Callable[[object], str]:
    return lambda value: choice(*choices)("_".join(str(value).replace("-", " ").split()))


def _link(value: Any) -> list[str]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ModelError(f"give the two nodes that it joins, as [a, b], not {quoted(value)}")
    first, second = (str(node).strip() for node in value)
    if first == second:
        raise ModelError(f"it joins {first!r} to itself")
    return [first, second]


MODE_KEYS: Converters = {
    "failure": duration,
    "repair": duration,
    "test": _interval,
    "common_cause": parse,
}
UNIT_KEYS: Converters = {
    "count": _whole,
    "needs": _whole,
    "runs": _whole,
    "standby": _standby,
    **MODE_KEYS,
    "crew": word,
    "capacity": parse,
    "spare_for": _names,
    "switch": parse,
    "switch_repair": duration,
    "stagger": flag,
}
CREW_KEYS: Converters = {"repairmen": _whole, "discipline": _phrase(*DISCIPLINES)}


def at_key(lines: Mapping[tuple[str, Any], str], place: str, *keys: object) -> str:
    """A place such as `line 3: unit pump`, with the line of a key within it, if that is known."""
    line = own = found[0] if (found := re.match(r"line \d+: ", place)) else ""
    for key in keys:
        own = lines.get(("within", (own, str(key).lower())), own)
    return own + place.removeprefix(line)


class KeyReader:
    """Converts each value by its key. `problems` collects what is wrong, with its place."""

    def __init__(self, lines: Mapping[tuple[str, Any], str]) -> None:
        self.lines = dict(lines)
        self.problems: list[str] = []

    def place(self, kind: str, name: str) -> str:
        return f"{self.lines.get((kind, name), '')}{kind} {name}"

    def named(self, section: Any, kind: str, what: str) -> dict[str, Any]:
        """A section's entries, by their names in the normal spelling."""
        if section is not None and not isinstance(section, Mapping):
            self.problems.append(f"{what} must map each {kind}'s name to what it is")
            return {}
        found = {}
        for written, value in (section or {}).items():
            line = self.lines.get((kind, written), "")
            try:
                if (name := word(written)) in found:
                    raise ModelError(f"it is defined twice, once as {name}")
                if kind in ("unit", "block") and name.lower() in KEYWORDS:
                    raise ModelError("that word has its own meaning in up. Give it another name.")
                found[name], self.lines[kind, name] = value, line
            except ModelError as error:
                self.problems.append(f"{line}{kind} {written}: {error}")
        return found

    def converted(self, given: Any, keys: Converters, place: str, others: Any = ()) -> Keys:
        """In the order of `keys`. The keys among `others` are left to the caller."""
        if given is not None and not isinstance(given, Mapping):
            self.problems.append(f"{place}: it must have keys such as {next(iter(keys))}: ...")
            return {}
        found = {}
        for key, value in (given or {}).items():
            own = at_key(self.lines, place, key)
            try:
                if key in keys and value is not None:
                    found[key] = keys[key](value)
                elif key not in keys and key not in others:
                    self.problems.append(f"{own}: {_strange(key, value, [*keys, *others])}")
            except ModelError as error:
                self.problems.append(f"{own}, {key}: {error}")
                found[key] = None
        return {key: found[key] for key in keys if key in found}

    def unit(self, name: str, given: Any) -> Keys:
        """With its modes converted too, and its own diagram as a description."""
        place = self.place("unit", name)
        if isinstance(given, nx.DiGraph):
            own = {key: each for key, each in given.graph.items() if key in UNIT_KEYS}
            given = own | {"diagram": given}
        keys = self.converted(given, UNIT_KEYS, place, ("modes", *OWN_DIAGRAM))
        if not isinstance(given, Mapping):
            return keys
        if modes := self.named(given.get("modes"), "mode", f"{place}: modes"):
            keys["modes"] = {
                mode: self.converted(
                    own, MODE_KEYS, at_key(self.lines, f"{place}, mode {mode}", "modes", mode)
                )
                for mode, own in modes.items()
            }
        if any(given.get(key) is not None for key in OWN_DIAGRAM):
            try:
                keys["diagram"] = _own_description(given)
            except ModelError as error:
                self.problems.append(f"{place}: {error}")
                keys["diagram"] = None
        return keys

    def block(self, name: str, given: Any) -> str | Keys:
        """An expression, or a network."""
        place = self.place("block", name)
        if isinstance(given, str):
            return given.strip()
        if not isinstance(given, Mapping) or set(given) != {"from", "to", "links"}:
            self.problems.append(
                f"{place}: it is an expression such as A and (B or C), or a network with the keys "
                "from, to and links"
            )
            return ""
        links = self.named(given["links"], "link", f"{place}: links")
        links = self.converted(
            links, dict.fromkeys(links, _link), at_key(self.lines, place, "links")
        )
        ends = {end: str(given[end]).strip() for end in ("from", "to")}
        if ends["from"] == ends["to"] or not links:
            self.problems.append(f"{place}: a network needs links, and two ends that differ")
        return ends | {"links": links}


def _strange(key: Any, value: Any, known: list[str]) -> str:
    text = str(key).lower()
    if text in ("mtbf", "mttf", "mttr"):
        own = "repair" if text == "mttr" else "failure"
        mean = value if str(value).replace(".", "").isalnum() else f"({value})"
        return f"unknown key {key!r}. A mean time is written {own}: 1/{mean}"
    if text.endswith(")"):
        return f"unknown key {key!r}. Inside {{ }}, put a law in quotes."
    if text[:1].isdigit():
        return f"unknown key {key!r}. {DECIMAL_COMMA}"
    return unknown("key", key, known)


def _own_description(given: Mapping[str, Any]) -> Description:
    """From a file's reader, from a digraph, or from `states` and `transitions` as in a file."""
    values = [given[key] for key in OWN_DIAGRAM if given.get(key) is not None]
    if isinstance(values[0], Description):
        return values[0]
    if isinstance(values[0], nx.DiGraph) and len(values) == 1:
        return description_of(values[0])
    states, transitions = given.get("states") or {}, given.get("transitions") or []
    if not (
        isinstance(states, Mapping)
        and all(isinstance(keys, Mapping) for keys in states.values())
        and all(isinstance(each, Mapping) and {"from", "to"} <= set(each) for each in transitions)
    ):
        raise ModelError(
            "its own diagram is a digraph; or states, which maps each to its keys, and "
            "transitions, each with from and to"
        )
    return Description(
        {"up": given["up"]} if given.get("up") is not None else {},
        [(state, keys, "") for state, keys in states.items()],
        [
            (
                each["from"],
                each["to"],
                {k: v for k, v in each.items() if k not in ("from", "to")},
                "",
            )
            for each in transitions
        ],
        strict=True,
    )
