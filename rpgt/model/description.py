"""From a description (a digraph's attributes, or a file's content) to a `Model`.

Each value is converted by its key. Problems are collected, so that all are reported at once.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rpgt.core.errors import ModelError, nearest, quoted, unknown
from rpgt.laws.correlated import BivariateExponential
from rpgt.laws.law import Parametric, as_law
from rpgt.model.definition import Model, State, Transition
from rpgt.model.keys import GRAPH_KEYS, STATE_KEYS, TRANSITION_KEYS, Converters, clock_names, name
from rpgt.numerics.expression import DECIMAL_COMMA, ONE, Expression, parse

_NO_JOB = ("none", "idle", "free", "nan", "na", "_")
LIKE_OTHER_WORDS = {
    "pos",
    "notation",
    "start",
    "race",
    "choice",
    "discount",
}  # post, state, count, ...
_UP_OR_DOWN = "say whether it is up (up: true or up: false), or list the up states: up: [S0, S1]"
_SUGGESTIONS = 50  # near names are slow to find, so a flood of problems goes without


@dataclass
class Description:
    """A system as given. The last item of each entry is its place in a file, as `line 3: `."""

    attributes: dict[Any, Any]
    states: list[tuple[Hashable, Mapping[Any, Any], str]]
    transitions: list[tuple[Hashable, Hashable, Mapping[Any, Any], str]]
    strict: bool = False  # a file has no other use for a key, so an unknown one is an error
    in_symbols: bool = False  # a name that is not defined is a parameter without a value
    lines: dict[tuple[str, Any], str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    densities: dict[str, Expression] = field(default_factory=dict)  # of clocks, as they were typed


class Reader:
    """Builds as much of the model as it can. `problems` and `doubts` hold what was wrong."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self.problems = list(description.problems)
        self.doubts = list(description.doubts)
        self.broken: set[str] = set()  # names already reported, not to be called unknown as well
        self.symbols: list[str] = []
        self.lines = dict(description.lines)
        self._unknown: dict[str, str] = {}
        self._near_keys: dict[tuple[int, Any], object] = {}

    def unknown(self, place: str, kind: str, given: object, known: Iterable[object]) -> None:
        bare = f"unknown {kind} {quoted(given)}"
        if bare not in self._unknown and len(self._unknown) < _SUGGESTIONS:
            self._unknown[bare] = unknown(kind, given, known)
        self.problems.append(f"{place}: {self._unknown.get(bare, bare)}")

    def read(self) -> Model:
        """The model, as far as it could be read."""
        graph = self._convert(self.description.attributes, GRAPH_KEYS, "the model")
        time, sojourn = graph.get("time", "continuous"), graph.get("sojourn", "inclusive")
        if sojourn == "exclusive" and time != "discrete":
            line = self.lines.get(("key", "sojourn"), "")
            self.problems.append(f"{line}sojourn: exclusive applies to discrete time only")
        parameters = self._parameters(graph.get("parameters", {}))
        clocks = self._clocks(graph.get("clocks", {}))
        states = self._states()
        numbers = {state.name: number for number, state in enumerate(states)}
        starting = [number for number, state in enumerate(states) if state.start]
        line, initial = self.lines.get(("key", "initial"), ""), None
        if "initial" in graph:
            initial = self._number(graph["initial"], numbers, f"{line}initial")
        if starting and initial is not None:
            self.problems.append(
                f"{line}give either the initial state or the states' start, not both"
            )
        return Model(
            states=states,
            transitions=self._transitions(numbers, [n for names in clocks for n in names], time),
            initial=starting[0] if starting else initial or 0,
            parameters=parameters,
            clocks=clocks,
            profit=graph.get("profit"),
            discount=graph.get("discount"),
            time=time,
            sojourn=sojourn,
            name=graph.get("name", ""),
            race=graph.get("race", "age"),
            measures=self._measures(graph.get("measures", {})),
            notation=graph.get("notation", {}),
            symbols=tuple(self.symbols),
            lines=self.lines,
        )

    def _convert(self, given: Mapping[Any, Any], keys: Converters, place: str) -> dict[str, Any]:
        converted = {}
        for key, value in given.items():
            if key not in keys:
                self._strange_key(key, given, keys, place)
            elif value is not None:
                try:
                    converted[key] = keys[key](value)
                except ModelError as error:
                    line = self.lines.get(("key", key), "") if keys is GRAPH_KEYS else ""
                    self.problems.append(f"{line}{place}, {key}: {error}")
        return converted

    def _strange_key(
        self, key: Any, given: Mapping[Any, Any], keys: Converters, place: str
    ) -> None:
        """An unknown key is an error in a file; on a digraph, a doubt if it is nearly ours."""
        if keys is GRAPH_KEYS:
            place = self.lines.get(("key", key), "") + place
        if self.description.strict and str(key)[:1].isdigit():
            self.problems.append(f"{place}: unknown key {quoted(key)}. {DECIMAL_COMMA}")
        elif self.description.strict and (hint := _typing_hint(str(key), given, keys)):
            self.problems.append(f"{place}: unknown key {quoted(key)}. {hint}")
        elif self.description.strict:
            sections = (
                ["format", "states", "transitions", "up", "busy"] if keys is GRAPH_KEYS else []
            )
            self.unknown(place, "key", key, [*keys, *sections])
        elif (id(keys), key) not in self._near_keys:
            # A digraph may carry other attributes, but a slip of the pen must not pass in silence.
            near = self._near_keys[id(keys), key] = nearest(
                key, sorted(keys.keys() - LIKE_OTHER_WORDS), cutoff=0.75
            )
            if near is not None and near not in given:
                self.doubts.append(f"{place}: the key {key!r} is ignored. Did you mean {near!r}?")

    def _parameters(self, given: Mapping[Any, Any]) -> dict[str, Any]:
        """Each parameter's expression, by its name in the normal spelling."""
        parameters = {}
        for key, value in given.items():
            line = self.lines.get(("parameter", key), "")
            try:
                parameter = name(key)
                self.lines.setdefault(("parameter", parameter), line)
                if parameter in parameters or parameter in self.broken:
                    raise ModelError(f"it is defined twice, once as {parameter}")
                self.broken.add(parameter)
                if value is None:
                    self.symbols.append(parameter)
                    continue
                parameters[parameter] = parse(value)
                self.broken.remove(parameter)
            except ModelError as error:
                self.problems.append(f"{line}parameter {key}: {error}")
        return parameters

    def _measures(self, given: Mapping[Any, Any]) -> dict[str, Any]:
        measures = {}
        for key, value in given.items():
            try:
                measures[name(key)] = parse(value)
            except ModelError as error:
                self.problems.append(
                    f"{self.lines.get(('measure', key), '')}measure {key}: {error}"
                )
        return measures

    def _clocks(self, given: Mapping[Any, Any]) -> dict[tuple[str, ...], Parametric]:
        """Each clock's law, by its name, or by the two names of a correlated pair."""
        clocks: dict[tuple[str, ...], Parametric] = {}
        seen: set[str] = set()
        for key, value in given.items():
            names: tuple[str, ...] = ()
            try:
                names = clock_names(key)
                law = as_law(value)
                if len(names) != (2 if isinstance(law, BivariateExponential) else 1):
                    raise ModelError(
                        "bivariate_exponential takes two names, as in 'life, repair', "
                        "and every other law takes one"
                    )
                if seen.intersection(names) or len(set(names)) < len(names):
                    raise ModelError("it is defined twice")
                seen.update(names)
                clocks[names] = law
            except ModelError as error:
                self.broken.update(names)
                line = self.lines.get(("clock", key), "")
                self.problems += [f"{line}clock {key}: {problem}" for problem in error.problems]
        return clocks

    def _states(self) -> tuple[State, ...]:
        """The states in their declared order, with the defaults filled in."""
        states: dict[Hashable, State] = {}
        for state, given, line in self.description.states:
            place = f"{line}state {state!r}"
            if state in states:
                self.problems.append(f"{place}: it is defined twice")
                continue
            keys = self._convert(given, STATE_KEYS, place)
            if given.get("up") is None:
                self.problems.append(f"{place}: {_UP_OR_DOWN}")
            if line:
                self.lines["state", len(states)] = line
            up, busy = keys.get("up", True), keys.get("busy", False)
            capacity = keys.get("capacity", ONE)
            if isinstance(busy, tuple) and len(busy) == 1 and busy[0].lower() in _NO_JOB:
                self.doubts.append(
                    f"{place}: busy names a job, so it is busy. If not, write false."
                )
            if not up and capacity.plain() not in (0, 1):
                self.doubts.append(f"{place}: it is down, so its capacity counts as 0")
            states[state] = State(
                name=state,
                up=up,
                failed=keys.get("failed", not up),
                capacity=ONE if capacity == ONE else capacity,
                busy=bool(busy),
                jobs=busy if isinstance(busy, tuple) else (),
                tags=keys.get("tags", ()),
                label=keys.get("label", ""),
                paused=keys.get("paused", ()),
                start=keys.get("start"),
                pos=keys.get("pos"),
            )
        if not states:
            self.problems.append("the model has no states")
        return tuple(states.values())

    def _number(self, state: Any, numbers: Mapping[Hashable, int], place: str) -> int | None:
        try:
            return numbers[state]
        except (KeyError, TypeError):
            self.unknown(place, "state", state, numbers)
            return None

    def _transitions(
        self, numbers: Mapping[Hashable, int], clocks: list[str], time: str
    ) -> tuple[Transition, ...]:
        """The transitions whose ends are known, sorted by those."""
        found = []
        known_clocks = self.broken.union(clocks)
        for source, target, given, line in self.description.transitions:
            place = f"{line}transition {source!r} → {target!r}"
            start, end = self._number(source, numbers, place), self._number(target, numbers, place)
            keys = self._convert(given, TRANSITION_KEYS, place)
            if problem := _timing_problem(given, time):
                self.problems.append(f"{place}: {problem}")
            if "clock" in keys and keys["clock"] not in known_clocks:
                self.unknown(place, "clock", keys["clock"], clocks)
            if isinstance(restart := keys.get("restart"), tuple):
                for clock in sorted(set(restart) - known_clocks):
                    self.unknown(
                        f"{place}, restart: it is not true or false", "clock", clock, clocks
                    )
            if start is not None and end is not None:
                found.append((Transition(start, end, **keys), line))
        found.sort(key=lambda each: each[0][:2])
        self.lines.update({("transition", n): line for n, (_, line) in enumerate(found) if line})
        return tuple(transition for transition, _ in found)


def _timing_problem(given: Mapping[Any, Any], time: str) -> str | None:
    rate, clock, prob = (given.get(key) is not None for key in ("rate", "clock", "prob"))
    if given.get("after") is not None:
        return "with after it takes no rate or clock" if rate or clock else None
    if time == "discrete":
        if rate or clock or not prob:
            return "in discrete time it takes a prob, and no rate or clock"
    elif rate and clock:
        return "it has both a rate and a clock. Keep one."
    elif not (rate or clock):
        return "it needs a rate or a clock" + (
            " (a prob alone needs time: discrete, or a law as after)" if prob else ""
        )
    return None


def _typing_hint(key: str, given: Mapping[Any, Any], keys: Converters) -> str:
    """The slips that make YAML take part of a value for a key."""
    if ":" in key:
        return f"Put a space after the colon: {key.replace(':', ': ', 1)}"
    if keys is GRAPH_KEYS and key in ("down", "failed"):
        return "List the up states, as in up: [S0, S1]. All others are down and failed."
    if keys is GRAPH_KEYS and key == "regenerative":
        return "Leave it out: rpgt finds the regenerative states."
    order = list(given)
    previous = next((each for each in reversed(order[: order.index(key)]) if each in keys), None)
    if given[key] is None and previous == "label":
        return "If it is part of the label, put that in quotes: a comma ends a value."
    if (
        given[key] is None
        and previous in ("busy", "tags", "count")
        and not nearest(key, keys, 0.75)
    ):
        return f"If it is one more name for {previous}, write a list: [first, second]."
    return ""
