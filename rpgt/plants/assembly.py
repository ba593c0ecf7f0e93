"""From a plant's checked keys to its units, at the present numbers of members and repairmen."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError, ModelError, warn
from rpgt.core.reachability import reachable
from rpgt.laws.every import Every
from rpgt.laws.law import Law
from rpgt.laws.named import Deterministic, Exponential
from rpgt.model.definition import Model
from rpgt.model.keys import name as checked_name
from rpgt.numerics.arithmetic import FLOATS, Number
from rpgt.numerics.expression import ONE, Expression
from rpgt.plants.definition import Crew, Kind, Plant, Stage, Unit
from rpgt.plants.doubts import doubts
from rpgt.plants.outline import Written, modes_of
from rpgt.plants.own_diagrams import stages_of_diagram
from rpgt.plants.shorthand import Mode, Timing, factor, stages_of, way
from rpgt.plants.structure import read_structure
from rpgt.plants.unit_keys import Keys, at_key


def sources_of(model: Model, names: Any) -> set[str]:
    """These parameters, and all that they rest on."""

    def used_by(name: str) -> frozenset[str]:
        return model.parameters[name].names if name in model.parameters else frozenset()

    return set(reachable(names, used_by)).intersection(model.parameter_names)


def number_of(model: Model, expression: Expression, place: str) -> Number:
    """Its value, though other parameters may have none."""
    needed, known = sources_of(model, expression.names), dict[str, Number]()
    if missing := sorted(needed.intersection(model.symbols)):
        raise ModelError(f"{place}: {missing[0]} shapes the diagram, so it needs a value")
    for name in (each for each in model.evaluation_order if each in needed):
        known[name] = FLOATS.evaluate(model.parameters[name], known)
    return FLOATS.evaluate(expression, known)


class Assembly:
    """`plant` is the result. `sizes` are the parameters on which its numbers of members rest."""

    def __init__(self, written: Written) -> None:
        """Build the crews, the units and the structure, and report all that is wrong with them."""
        self.written, self.outline = written, written.outline
        self.sizes: set[str] = set()
        self.clocks: dict[str, Any] = {}
        self.own_names: dict[str, str] = {}  # the path of each clock that stands for a unit's law
        self._tests: dict[tuple[Expression, int, int], str] = {}
        self._users = Counter(c for unit in written.units.values() for c in self._named_by(unit))
        sections = {"unit": written.units, "crew": written.crews}
        self._numbers: dict[Any, int] = {
            (k, name): n for k in sections for n, name in enumerate(sections[k])
        }
        units, problems = list[Unit](), list[str]()
        for name, keys in written.units.items():
            try:
                units.append(self._unit(name, keys, len(units)))
            except LimitError:
                raise
            except ModelError as error:
                for each in error.problems:  # such as ", count: it must be ..."
                    key = each.partition(":")[0].removeprefix(", ")
                    problems.append(at_key(written.lines, written.place("unit", name), key) + each)
        try:
            crews = tuple(self._crew(name, keys) for name, keys in written.crews.items())
            structure = read_structure(
                written.up, written.blocks, list(written.units), self.whole, written.lines
            )
            self._refuse_circles()
        except ModelError as error:
            raise type(error)(*problems, *error.problems) from None
        if problems:
            raise ModelError(*problems)
        # Calendars that end together do so in the user's order, and then in that of the units.
        calendars = [name for name in (*written.clocks, *self.clocks) if name in self.clocks]
        calendars = [
            name for name in dict.fromkeys(calendars) if isinstance(self.clocks[name], Every)
        ]
        stops = written.while_down == "stop"
        self.plant = Plant(tuple(units), crews, structure, stops, self.clocks, tuple(calendars))
        for doubt in doubts(written, self.plant, partial(number_of, self.outline, place="")):
            warn(doubt)

    def whole(self, expression: Expression, place: str) -> int:
        if expression is ONE:
            return 1
        self.sizes |= sources_of(self.outline, expression.names)
        value = float(number_of(self.outline, expression, place))
        if value < 1 or abs(value - round(value)) > 1e-9:
            shown = f"{expression} " if expression.names else ""
            raise ModelError(f"{place}: {shown}must be a whole number, 1 or more, not {value:g}")
        if value > limits.MEMBERS:
            raise LimitError(
                f"{place.lstrip(', ')}: {value:g} is past the limit of {limits.MEMBERS:,}"
            )
        return round(value)

    def _crew(self, name: str, keys: Keys) -> Crew:
        place = at_key(
            self.written.lines, f"{self.written.place('crew', name)}, repairmen", "repairmen"
        )
        repairmen = self.whole(keys.get("repairmen", ONE), place)
        return Crew(name, repairmen, keys.get("discipline", "first_come"))

    def _refuse_circles(self) -> None:
        spares = {name: keys.get("spare_for", ()) for name, keys in self.written.units.items()}
        try:
            TopologicalSorter(spares).prepare()
        except CycleError as error:
            circle = " → ".join(error.args[1])
            raise ModelError(
                f"spare_for goes in a circle, so none of them works: {circle}"
            ) from None

    def _named_by(self, keys: Keys) -> Iterator[str]:
        """The user's clocks that a unit has, once for each use that needs its own copy."""
        if "diagram" in keys:
            yield from set().union(*keys["diagram"].running)
        timings = [m.get(key) for m in modes_of(keys).values() for key in ("failure", "repair")]
        named = [each for each in (*timings, keys.get("switch_repair")) if isinstance(each, str)]
        yield from named * (2 if keys.get("stagger") else 1)

    def _unit(self, name: str, keys: Keys, priority: int) -> Unit:
        """A problem's text goes on from the unit's place."""
        count, needs = (self.whole(keys.get(key, ONE), f", {key}") for key in ("count", "needs"))
        runs = self.whole(keys["runs"], ", runs") if "runs" in keys else needs
        if needs > count:
            raise ModelError(f": it needs {needs} members, but its count is {count}")
        if not needs <= runs <= count:
            raise ModelError(f": runs must be from needs to count, {needs} to {count}, not {runs}")
        standby = keys.get("standby", "hot")
        switch = None if keys.get("switch", ONE) == ONE else keys["switch"]
        self._warn_if_no_spare(name, keys, count > runs)
        if keys.get("stagger") and count > 1:
            kinds = [
                Kind(self._stages(name, keys, i + 1, count), 1, priority) for i in range(count)
            ]
        else:
            kinds = [Kind(self._stages(name, keys, 1, 1), count, priority)]
        mending = switch and self._timing(keys["switch_repair"], f"{name}.switch_repair")
        is_plain = standby == "hot" and "runs" not in keys
        return Unit(
            name,
            tuple(kinds),
            needs,
            posts=None if is_plain and not switch else runs,
            is_hot=standby == "hot",
            spares_carry=is_plain,
            switch=switch,
            switch_repair=way(0, "always", mending) if mending else None,
            spare_for=tuple(self._numbers["unit", each] for each in keys.get("spare_for", ())),
            crew=self._numbers.get(("crew", keys.get("crew"))),
            capacity=keys.get("capacity", ONE),
        )

    def _warn_if_no_spare(self, name: str, keys: Keys, has_spares: bool) -> None:
        is_open = any(keys.get(key, ONE).names for key in ("count", "needs", "runs"))
        idle = [key for key in ("standby", "switch") if keys.get(key, "hot") not in ("hot", ONE)]
        if idle and not (has_spares or is_open or "spare_for" in keys):
            warn(
                f"{self.written.place('unit', name)}: all its members work, so {idle[0]} has no "
                "effect. For a spare, give a larger count, or spare_for."
            )

    def _stages(self, name: str, keys: Keys, member: int, among: int) -> tuple[Stage, ...]:
        """The diagram of all members; or of one `among` several that are tested in turn."""
        if "diagram" in keys:
            names: dict[str, Timing] = {}
            return stages_of_diagram(keys["diagram"], partial(self._own_clock, name, names))
        modes, suffix = [], f"_{member}" if among > 1 else ""
        for mode, own in modes_of(keys).items():
            timings = {}
            for key in (each for each in ("failure", "repair") if each in own):
                is_shared = key not in keys.get("modes", {}).get(mode, {})
                path = f"{name}.{key}" if is_shared else f"{name}.{mode}.{key}"
                timings[key] = self._timing(own[key], path, suffix)
            if "common_cause" in own and isinstance(timings["failure"], str):
                raise ModelError(
                    ": common_cause is a share of a rate, so failure must be a rate. To fit one, "
                    + hints.either("write --fit NAME=FILE:exponential", "name the law exponential")
                )
            test = self._test(own["test"], member, among) if "test" in own else None
            failure, repair = timings["failure"], timings.get("repair")
            modes.append(Mode(mode, failure, repair, test, own.get("common_cause")))
        standby = keys.get("standby")
        return stages_of(modes, standby if isinstance(standby, Expression) else None)

    def _new_clock(self, wanted: str, law: Law | Every) -> str:
        name = checked_name(wanted)
        while name in self.clocks or name in (*self.written.clocks, *self.outline.parameter_names):
            name += "_"
        self.clocks[name] = law
        return name

    def _timing(self, given: Expression | Law | str, path: str, suffix: str = "") -> Timing:
        """A law with no memory is a rate. Any other gets a clock, as in repair_pump."""
        if isinstance(given, Expression):
            return given
        law: Any = self.written.clocks[given] if isinstance(given, str) else given
        *owner, key = path.split(".")
        if isinstance(law, Every):
            raise ModelError(f", {key}: {given} is a calendar, which serves as a test")
        if isinstance(law, Exponential):
            return law.expressions()[0]
        if isinstance(given, str) and self._users[given] == 1 and given not in self.clocks:
            self.clocks[given] = law
            return given
        stem = given if isinstance(given, str) else "life" if key == "failure" else key
        wanted = "_".join([stem, *owner]) + suffix
        if self.own_names.get(wanted) != path:  # or else another mode has it already
            self.own_names[wanted := self._new_clock(wanted, law)] = path
        return wanted

    def _own_clock(self, unit: str, names: dict[str, Timing], clock: str) -> Timing:
        if clock not in names and isinstance(self.written.clocks[clock], Every):
            names[clock], self.clocks[clock] = clock, self.written.clocks[clock]
        elif clock not in names:
            names[clock] = self._timing(clock, f"{unit}.{clock}")
            self.own_names.pop(str(names[clock]), None)
        return names[clock]

    def _test(self, given: Expression | str, member: int, among: int) -> str:
        """The calendar of a test. Equal intervals share one."""
        if isinstance(given, str):
            if not isinstance(law := self.written.clocks[given], Every):
                raise ModelError(f", test: write the clock as {given}: every({law})")
            if among > 1:
                raise ModelError(": with stagger, give the test's interval itself, as in test: 720")
            self.clocks[given] = law
            return given
        key = (given, member, among) if member < among else (given, 1, 1)
        if key not in self._tests:
            first = Deterministic(f"{member}*{factor(given)}/{among}") if member < among else None
            calendar = Every(Deterministic(given), first)
            self._tests[key] = self._new_clock(f"test{len(self._tests) + 1}", calendar)
        return self._tests[key]
