"""From a plant as it was written to its checked keys, and its outline.

The *outline* is a model of one state, with a loop for each rate, share, number and law of the
plant. So it has the plant's parameters and measures, and is checked as any model is, however large
the plant's diagram may be.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rpgt.core.errors import ModelError, listing, unknown, warn
from rpgt.laws.law import Law
from rpgt.laws.named import Deterministic
from rpgt.model.checks.whole_model import checked_model, draft_of
from rpgt.model.definition import Model, Origin
from rpgt.model.description import Description
from rpgt.model.keys import choice
from rpgt.model.printed.rewriting import in_own_keys
from rpgt.numerics.expression import Expression
from rpgt.plants.own_diagrams import WORK, checked_diagram
from rpgt.plants.structure import thresholds
from rpgt.plants.unit_keys import (
    CREW_KEYS,
    MODE_KEYS,
    PLANT_KEYS,
    WHILE_DOWN,
    KeyReader,
    Keys,
    at_key,
)

_MODEL_KEYS = ("name", "parameters", "clocks", "profit", "discount", "measures", "notation")
_SHARES = ("common_cause", "switch", "capacity")
_SURELY_A_MEAN = 50  # no one gives a failure rate so high, and higher than the repair rate


class Written(NamedTuple):
    """A plant's keys, checked. A unit's own diagram is a `Model`, under the key `diagram`."""

    units: dict[str, Keys]
    crews: dict[str, Keys]
    blocks: dict[str, Any]
    up: str | None
    while_down: str
    outline: Model
    clocks: dict[str, Any]  # those of the outline that the user has named
    lines: Mapping[tuple[str, Any], str]

    def place(self, kind: str, name: str) -> str:
        return f"{self.lines.get((kind, name), '')}{kind} {name}"


def modes_of(unit: Keys) -> dict[str, Keys]:
    """Each mode, with the unit's keys where it has none; without modes, one that has no name."""
    shared = {key: unit[key] for key in MODE_KEYS if key in unit}
    if "diagram" in unit:
        return {}
    return {name: shared | own for name, own in unit.get("modes", {"": {}}).items()}


def values_of(name: str, unit: Keys) -> Iterator[tuple[str, Keys, str]]:
    """Each value of a unit: its path, such as valve.hidden.repair; what holds it; and its key."""
    yield from ((f"{name}.{key}", unit, key) for key in unit)
    for mode, keys in unit.get("modes", {}).items():
        yield from ((f"{name}.{mode}.{key}", keys, key) for key in keys)


def read_plant(given: Description) -> Written:
    """Raises `ModelError` with every problem that can be seen without the numbers of members."""
    attributes = dict(given.attributes)
    own = {key: attributes.pop(key, None) for key in PLANT_KEYS}
    reader = KeyReader(given.lines)
    units = {n: reader.unit(n, u) for n, u in reader.named(own["units"], "unit", "units").items()}
    crews = {
        name: reader.converted(keys, CREW_KEYS, reader.place("crew", name))
        for name, keys in reader.named(_as_mapping(own["crews"]), "crew", "crews").items()
    }
    blocks = {
        n: reader.block(n, b) for n, b in reader.named(own["blocks"], "block", "blocks").items()
    }
    ways = reader.converted(
        {"while_down": own["while_down"]},
        {"while_down": choice("stop", "run")},
        given.lines.get(("key", "while_down"), "") + "the plant",
    )
    problems = [*given.problems, *reader.problems, *_foreign(attributes, given)]
    problems += [] if ways else [WHILE_DOWN]
    problems += [] if units else ["a plant needs units"]
    if not isinstance(own["up"], str | None):
        line = given.lines.get(("key", "up"), "")
        problems.append(f"{line}up: in a plant it is an expression, such as A and (B or C)")
    problems += _misfits(units, crews, blocks, reader)
    if problems:
        raise ModelError(*problems)
    _warn_of_mean_times(units, reader)
    _adopt_from_digraphs(attributes, units)
    top = in_own_keys(
        Description(
            attributes, [], [], strict=True, in_symbols=given.in_symbols, lines=reader.lines
        )
    )
    if any("diagram" in unit for unit in units.values()):
        _check_diagrams(units, top, reader)
    texts = [own["up"], *blocks.values()]
    outline, named = _Outline(top, reader, units, crews, texts).checked()
    up = own["up"] and own["up"].strip()
    return Written(units, crews, blocks, up, ways["while_down"], outline, named, reader.lines)


def _as_mapping(crews: Any) -> Any:
    """Crews of one repairman may be just listed."""
    is_list = isinstance(crews, list | tuple) and all(isinstance(each, str) for each in crews)
    return dict.fromkeys(crews) if is_list else crews


def _foreign(attributes: dict[Any, Any], given: Description) -> Iterator[str]:
    if given.states or given.transitions:
        yield "give either units, or states and transitions. A unit's own go under that unit."
    if str(attributes.get("time")).strip().lower() in ("none", "continuous"):
        attributes.pop("time", None)
    for key in (each for each in attributes if each not in _MODEL_KEYS):
        line = given.lines.get(("key", key), "")
        if key in ("time", "sojourn", "initial", "race", "busy"):
            yield f"{line}a plant takes no {key}: it runs in continuous time, and starts all good"
        else:
            yield f"{line}the plant: {unknown('key', key, (*PLANT_KEYS, *_MODEL_KEYS))}"


def _misfits(
    units: dict[str, Keys], crews: dict[str, Keys], blocks: Keys, reader: KeyReader
) -> Iterator[str]:
    """Names that lead nowhere, and keys that do not go together."""
    for name, unit in units.items():
        place = reader.place("unit", name)
        yield from (f"{place}: {problem}" for problem in _unit_problems(unit))
        if unit.get("crew") and unit["crew"] not in crews:
            hint = "" if crews else f" Add it, as in crews: {{{unit['crew']}: {{repairmen: 1}}}}"
            own = at_key(reader.lines, place, "crew")
            yield f"{own}: {unknown('crew', unit['crew'], crews)}{hint}"
        for other in unit.get("spare_for") or ():
            if other not in units:
                own = at_key(reader.lines, place, "spare_for")
                yield f"{own}, spare_for: {unknown('unit', other, units)}"
        if name in blocks:
            yield f"{place}: a block has the same name. Rename one."
    used = {unit.get("crew") for unit in units.values()}
    for name in (each for each in crews if each not in used):
        yield f"{reader.place('crew', name)}: it has no unit. Give a unit crew: {name}."


def _unit_problems(unit: Keys) -> Iterator[str]:
    """What does not go together among one unit's keys."""
    modes, standby = modes_of(unit), unit.get("standby", "hot")
    if "diagram" in unit and (both := [key for key in (*MODE_KEYS, "modes") if key in unit]):
        yield f"it has its own states, so it takes no {listing(both)}"
    if "modes" in unit and "failure" in unit:
        yield "with modes, give each mode its own failure"
    for name, mode in modes.items():
        of_mode = f"mode {name}: " if name else ""
        if "failure" not in mode:
            yield f"{of_mode}it needs a failure: a rate or a law"
        if "test" in mode and standby not in ("hot", None):
            yield (
                f"{of_mode}a test is only for hot members: a spare that waits is not switched in "
                "for a failure that is hidden. Use standby: hot, or draw the diagram."
            )
    if isinstance(standby, Expression) and len(modes) != 1:
        yield "with modes or its own states, standby is hot or cold, and no rate"
    if unit.get("stagger") and not any("test" in mode for mode in modes.values()):
        yield "stagger needs a test"
    if modes and "crew" in unit and not any("repair" in mode for mode in modes.values()):
        yield "it has a crew, but no repair"
    if "switch_repair" in unit and "switch" not in unit:
        yield "switch_repair needs switch: the probability that a spare is switched in"
    if unit.get("switch") and unit["switch"].plain() != 1 and "switch_repair" not in unit:
        yield "an imperfect switch needs switch_repair: a rate or a law"


def _warn_of_mean_times(units: dict[str, Keys], reader: KeyReader) -> None:
    for name, unit in units.items():
        for mode in modes_of(unit).values():
            timings = (mode["failure"], mode.get("repair"))
            failure, repair = (x.plain() if isinstance(x, Expression) else "" for x in timings)
            repair = 0 if isinstance(repair, str) else repair
            if not isinstance(failure, str) and failure >= max(_SURELY_A_MEAN, repair):
                warn(
                    f"{reader.place('unit', name)}: a number is a rate, so it fails {failure:g} "
                    f"times in a unit of time. For a mean time write 1/{failure:g}."
                )


def _adopt_from_digraphs(attributes: dict[Any, Any], units: dict[str, Keys]) -> None:
    """A unit's digraph may bring its own parameters and clocks."""
    for name, unit in units.items():
        for key in ("parameters", "clocks", "notation") if "diagram" in unit else ():
            own, known = unit["diagram"].attributes.get(key) or {}, attributes.get(key) or {}
            if odd := [each for each in own if str(known.get(each, own[each])) != str(own[each])]:
                raise ModelError(f"unit {name}: its digraph gives {listing(odd)} another value")
            attributes[key] = {**known, **own}


def _check_diagrams(units: dict[str, Keys], top: Description, reader: KeyReader) -> None:
    """Put each unit's checked diagram in place of its description."""
    if problems := draft_of(dataclasses.replace(top, states=[(0, {"up": True}, "")]))[0].problems:
        raise ModelError(*problems)  # or else each diagram would repeat them
    for name, unit in units.items():
        try:
            if "diagram" in unit:
                unit["diagram"] = checked_diagram(unit["diagram"], top, f"unit {name}")
                if unit.get("crew") and not any(
                    WORK in t.count for t in unit["diagram"].transitions
                ):
                    raise ModelError(
                        f"{reader.place('unit', name)}: it has a crew, but no transition has "
                        "work: true"
                    )
        except ModelError as error:
            problems += error.problems
    if problems:
        raise ModelError(*problems)


class _Outline:
    def __init__(
        self,
        top: Description,
        reader: KeyReader,
        units: dict[str, Keys],
        crews: dict[str, Keys],
        structure: list[Any],
    ) -> None:
        """Give each value its loop."""
        self.top, self.crews, self.lines = top, crews, dict(top.lines)
        given = top.attributes.get("clocks")
        self.clocks = dict(given) if isinstance(given, Mapping) else {}
        self.named = draft_of(dataclasses.replace(top, states=[]))[1].laws
        self.loops: list[tuple[Keys, str]] = []
        self.holders: list[tuple[Keys, str, Any]] = []  # with the number of the loop, or the clock
        self.tags: list[str] = []
        for name, unit in units.items():
            self.loops.append(({"rate": 1, "count": f"failures_{name}"}, ""))
            for path, holder, key in values_of(name, unit):
                keys = path.split(".")[1:]
                place = ", ".join([reader.place("unit", name), *keys])
                within = keys if holder is unit else ["modes", *keys]
                self.add(holder, key, at_key(reader.lines, place, *within))
        for name, crew in crews.items():
            for key in crew:
                self.add(
                    crew, key, at_key(reader.lines, f"{reader.place('crew', name)}, {key}", key)
                )
        self.loops += [({"rate": each}, "at_least") for each in thresholds(structure)]

    def add(self, holder: Keys, key: str, place: str) -> None:
        """A law becomes a clock, and an expression a loop, unless it is the name of a clock."""
        value = holder[key]
        if isinstance(value, Model):
            self.add_diagram(value, place)
        elif isinstance(value, Law):
            clock = f"_{len(self.holders)}_"
            self.clocks[clock], self.lines["clock", clock] = value, Origin(place)
            self.holders.append((holder, key, clock))
        elif isinstance(value, Expression) and value.text in self.named and key not in _SHARES:
            holder[key] = value.text
        elif isinstance(value, Expression) and key == "test":
            holder[key] = Deterministic(value)
            self.add(holder, key, place)
        elif isinstance(value, Expression):
            self.holders.append((holder, key, len(self.loops)))
            self.loops.append(({"rate": 1, "prob" if key in _SHARES else "rate": value}, place))

    def add_diagram(self, model: Model, place: str) -> None:
        """It is checked already, but its names are the plant's too."""
        self.tags += [tag for state in model.states for tag in state.tags]
        counts = [name for each in model.transitions for name in each.count if name != WORK]
        self.loops.append(({"rate": 1, "count": counts}, place))
        own = [each for each, kind, _ in model.expressions() if kind in ("state", "transition")]
        self.loops += [({"rate": each}, place) for each in own]
        for clock in sorted(set().union(*model.running).difference(self.named)):
            self.clocks[clock] = self.named[clock] = model.written_clocks[clock,]

    def checked(self) -> tuple[Model, dict[str, Any]]:
        """The outline, and the user's clocks. Each value gets its checked spelling."""
        state = {"up": True, "busy": list(self.crews) or False, "tags": self.tags}
        description = dataclasses.replace(
            self.top,
            attributes=self.top.attributes | {"clocks": self.clocks},
            states=[("plant", state, "")],
            transitions=[("plant", "plant", keys, Origin(place)) for keys, place in self.loops],
            lines=self.lines,
        )
        model = checked_model(description)
        if pairs := [", ".join(names) for names in model.clocks if len(names) > 1]:
            raise ModelError(f"clock {pairs[0]}: a plant takes no correlated pair")
        for holder, key, where in self.holders:
            if isinstance(where, str):
                law = model.laws[where]
                holder[key] = law.expressions()[0] if key == "test" else law
            else:
                holder[key] = model.transitions[where].prob or model.transitions[where].rate
        return model, {name: model.written_clocks[name,] for name in self.named}
