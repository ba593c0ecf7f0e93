"""`importance`: which units matter to a plant.

With U the probability that the plant is down, and U₁ and U₀ the same with a unit counted as down or
as up, the measures are those of Z. W. Birnbaum, "On the importance of different components in a
multicomponent system", 1969, and of R. E. Barlow and F. Proschan, "Importance of system components
and fault tree events", Stochastic Processes and their Applications 3, 1975, 153-173. U₁ − U₀ and
U − U₀ are each found as a probability of their own, and not as a difference.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, unknown
from rpgt.core.results import Result, Table, display
from rpgt.model.over_time import checked_times
from rpgt.model.system import Diagram
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Number, total
from rpgt.parts import curves
from rpgt.parts.joining import Chances, Joined
from rpgt.parts.long_run import long_run_means
from rpgt.parts.part import Figures, Part, Solved
from rpgt.parts.shapes import Outcome
from rpgt.parts.split_plant import SplitPlant
from rpgt.plants.construction import required_plant


class UnitImportance(NamedTuple):
    birnbaum: float
    criticality: float
    achievement: float
    reduction: float
    share_of_failures: float


class Importance(Result, Mapping[str, UnitImportance]):
    """Unit → its importances, the largest criticality first. `down` is U, at `time` if given."""

    def __init__(
        self, units: Mapping[str, UnitImportance], down: float, time: float | None
    ) -> None:
        ranked = sorted(units, key=lambda name: (-units[name].criticality, -units[name].birnbaum))
        self._units, self.down, self.time = {name: units[name] for name in ranked}, down, time

    def __getitem__(self, unit: str) -> UnitImportance:
        if unit not in self._units:
            raise KeyError(unknown("unit", unit, self._units))
        return self._units[unit]

    def __iter__(self) -> Iterator[str]:
        return iter(self._units)

    def __len__(self) -> int:
        return len(self._units)

    def tables(self) -> list[Table]:
        rows = [(name, *(float(f"{x:.7g}") for x in each)) for name, each in self.items()]
        when = "in the long run" if self.time is None else f"at time {self.time:g}"
        header = ("unit", *(name.replace("_", " ") for name in UnitImportance._fields))
        note = f"The plant is down with probability {self.down:.7g} {when}."
        return [Table("Importance", header, rows, note)]

    @public
    def plot(self, measure: str = "criticality", ax: Any = None) -> Any:
        """One of the importances as ranked bars. Gives the axes."""
        if measure not in UnitImportance._fields:
            raise ModelError(unknown("importance", measure, UnitImportance._fields))
        return display().plot_importance(self, measure, ax)


class _Forcible:
    """A part that also has, with no probability, each outcome with one unit counted otherwise."""

    def __init__(self, part: Part | Joined) -> None:
        self.part, self.units = part, part.units
        forced = [
            _forced(o, n, to) for o in part.outcomes for n in range(len(o)) for to in (1, None)
        ]
        self.numbers = {o: n for n, o in enumerate(dict.fromkeys([*part.outcomes, *forced]))}
        self.outcomes = list(self.numbers)

    def parts(self) -> list[Part]:
        return self.part.parts()

    def figures(self, solved_by: Callable[[Part], Solved], values: Values) -> Figures:
        own = self.part.figures(solved_by, values)
        unseen = [0 * own.outcomes[0]] * (len(self.outcomes) - len(own.outcomes))
        return own._replace(outcomes=[*own.outcomes, *unseen])


def _forced(outcome: Outcome, place: int, output: int | None) -> Outcome:
    return (*outcome[:place], output, *outcome[place + 1 :])


def _earned(
    joined: Joined, solved_by: Callable[[Part], Solved], values: Values
) -> tuple[dict, dict]:
    """U, and for each unit U₀, U₁ − U₀ and U − U₀; and how often each sets off a failure."""
    figures, chances = joined.joined(joined.of_children(solved_by, values))
    diagrams, terms = joined.diagrams, defaultdict(list)
    for node in (each for each in chances.nodes if each not in diagrams.values):
        level, children = int(diagrams.levels[node]), diagrams.children[node]
        child: Any = joined.children[level]
        for number, outcome in enumerate(child.part.outcomes):
            weight = chances.reach[node] * chances.outcomes[level][number]
            for place, unit in enumerate(child.units):
                up, down = (
                    children[child.numbers[_forced(outcome, place, to)]] for to in (1, None)
                )
                terms["if up", unit].append(weight * chances.down[up])
                terms["critical", unit].append(weight * chances.apart(up, down))
                terms["at fault", unit].append(weight * chances.apart(up, children[number]))
    shares = {"down": chances.down[joined.top]}
    for child, unasked in zip(joined.children, _unasked(joined, chances), strict=True):
        for unit in child.units:
            terms["if up", unit].append(unasked)
            shares |= {
                (kind, unit): total([chances.zero, *terms[kind, unit]])
                for kind in ("if up", "critical", "at fault")
            }
    return shares, {("sets off", unit): flow for (_, _, unit), flow in figures.falls.items()}


def _unasked(joined: Joined, chances: Chances) -> list[Number]:
    """For each level: the probability that the plant is down by a path that passes it over."""
    levels, count = joined.diagrams.levels, len(joined.children)
    found, onward = [chances.zero] * count, [chances.zero] * (count + 1)
    edges = [(-1, joined.top, 1)] + [
        (int(levels[node]), child, chances.reach[node] * probability)
        for node in chances.nodes
        for probability, child in chances.branches(node)
    ]
    for level, child, weight in edges:
        if levels[child] == math.inf:
            onward[level + 1] = onward[level + 1] + weight * chances.down[child]
        else:
            for between in range(level + 1, int(levels[child])):
                found[between] = found[between] + weight * chances.down[child]
    so_far = chances.zero
    for level in range(count):
        so_far = so_far + onward[level]
        found[level] = found[level] + so_far
    return found


def _at_time(joined: Joined, values: Values, time: float) -> dict[Any, float]:
    """The probabilities at that time, and the failures up to it."""
    sampler, times = curves.Sampler(joined.parts(), values), np.array([time])
    shares, _ = _earned(joined, curves.at_instants(sampler.at(times)), values)
    found = {key: float(each[0]) for key, each in shares.items()}

    def failures(solved_by: Callable[[Part], Solved], _: np.ndarray) -> dict[Any, np.ndarray]:
        falls = joined.figures(solved_by, values).falls
        return {("sets off", unit): flow for (_, _, unit), flow in falls.items()}

    if time > 0 and len(joined.outcomes) > 1:
        edges = curves.edges_for(times, joined.parts(), values)
        totals = curves.integrals(edges, sampler.at, failures).totals
        found |= {key: max(float(each(times)[0]), 0) for key, each in totals.items()}
    return found


def _ratio(top: float, bottom: float, if_neither: float) -> float:
    return top / bottom if bottom else math.inf if top else if_neither


@public
def importance(system: Diagram, time: float | None = None) -> Importance:
    """How much each unit of a plant matters to its being down, in the long run or at a `time`.

    With U₁ and U₀ the probability U of being down if the unit were counted as down or as up:
    `birnbaum` is U₁ − U₀, `criticality` (U − U₀)/U, `achievement` U₁/U and `reduction` U/U₀.
    `share_of_failures` is that of the plant's failures, up to `time`, that the unit's own set off.

    >>> units = {"A": {"failure": 1, "repair": 9}, "B": {"failure": 1, "repair": 4}}
    >>> ranked = rpgt.importance(rpgt.plant(units, up="A or B", while_down="run"))
    >>> round(ranked["A"].birnbaum, 12), round(ranked["A"].achievement, 12)
    (0.2, 10.0)
    """
    split = SplitPlant.of(required_plant(system, "importance"))
    children: Any = [_Forcible(each) for each in split.children(with_capacities=False)]
    joined, values = Joined.of_plant(children, split.plant.structure), Values(split.checked.outline)
    if time is None:
        found = long_run_means(joined.parts(), lambda *own: _earned(joined, *own), values)[0]
    else:
        (time,) = checked_times([time], discrete=False).tolist()
        found = _at_time(joined, values, time)
    down, units = float(found["down"]), {}
    failures = [float(found.get(("sets off", n), 0)) for n in range(len(split.plant.units))]
    for number, unit in enumerate(split.plant.units):
        if_up, critical, at_fault = (
            float(found[k, number]) for k in ("if up", "critical", "at fault")
        )
        units[unit.name] = UnitImportance(
            critical,
            _ratio(at_fault, down, 0.0),
            _ratio(if_up + critical, down, 1.0),
            _ratio(down, if_up, 1.0),
            _ratio(failures[number], sum(failures), 0.0),
        )
    return Importance(units, down, time)
