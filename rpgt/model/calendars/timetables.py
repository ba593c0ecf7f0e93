"""The clocks that are written with `every`, as few clocks as they can be.

Fixed intervals with a common period make one *timetable*. It is a row of *stages*, each from one
instant at which some of its clocks end to the next, and after the last stage it goes round again.
So one fixed delay runs at a time, however many intervals there are, and a node of the process is a
state together with the stage. A clock with a `first` that keeps to no such calendar has a timetable
of its own, of two stages.
"""

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import ModelError, listing
from rpgt.laws.law import Law
from rpgt.laws.named import Deterministic
from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import MixedPointsError, Number
from rpgt.numerics.expression import Expression

_SAME = 1e-12  # relative: two instants that are one, but for rounding
_FEW_INSTANTS = 2_000  # so many make a calendar, however large the diagram


class Stage(NamedTuple):
    clock: str  # the name under which `Values.law` gives its length
    ending: tuple[str, ...]  # the model's clocks that end with it, in their order
    following: int  # the number of the next stage


class Timetable(NamedTuple):
    name: str
    clocks: tuple[str, ...]
    stages: list[Stage]


class _Instant(NamedTuple):
    """The time `first` + `units` × the unit, where the unit is the interval of the first clock."""

    time: float  # in units
    first: Expression | None
    units: Fraction


def timetables_of(values: Values, used: set[str]) -> list[Timetable]:
    """Those of these clocks. A lone clock without a `first` needs none."""
    model, found = values.model, []
    clocks = [clock for clock in model.in_order(used) if clock in model.repeating]
    for group in _with_common_periods(values, [c for c in clocks if model.keeps_its_dates(c)]):
        if len(group) > 1:
            found.append(_calendar(values, group))
    for clock in (c for c in clocks if not any(c in each.clocks for each in found)):
        if first := model.repeating[clock]:
            lead = Stage(values.define(f"{clock}_first", first), (clock,), following=1)
            found.append(Timetable(clock, (clock,), [lead, Stage(clock, (clock,), following=1)]))
    return found


def falls_out_of_step(model: Model, given: Mapping[str, Number]) -> bool:
    """Whether at these parameters other clocks end together. The measures then jump."""
    if len(model.everywhere) < 2:
        return False
    before, after = (
        [
            [stage.ending for stage in each.stages]
            for each in timetables_of(values, {*model.everywhere})
        ]
        for values in (Values(model), Values(model, given=given))
    )
    return before != after


def _with_common_periods(values: Values, clocks: list[str]) -> list[list[str]]:
    """Each clock joins the first group whose period it leaves within the limit."""
    groups: list[list[str]] = []
    for clock in clocks:
        if group := next((g for g in groups if _intervals(values, [*g, clock])), None):
            group.append(clock)
        else:
            groups.append([clock])
    return groups


def _length(law: Law) -> Expression:
    return law.expressions()[0]


def _in_units(values: Values, clocks: list[str], law: Law) -> float:
    """A fixed delay over the interval of the first of these clocks."""
    unit = _length(values.model.laws[clocks[0]])
    ratio = values(_length(law)) / values(unit)
    if isinstance(ratio, np.ndarray):
        if np.ptp(ratio) > _SAME * ratio.max():
            raise MixedPointsError(np.zeros(ratio.shape, bool))  # each point has its own calendar
        return float(ratio[0])
    if getattr(ratio, "free_symbols", None):
        raise ModelError(
            f"in symbols, the calendar of {listing(clocks)} is not known. Write its times as "
            f"multiples of {unit}."
        )
    return float(ratio)


def _intervals(values: Values, clocks: list[str]) -> list[Fraction] | None:
    """Each in units, if they have a common period of few enough instants."""
    ratios = [_in_units(values, clocks, values.model.laws[clock]) for clock in clocks]
    found = [Fraction(each).limit_denominator(limits.CALENDAR_INSTANTS) for each in ratios]
    if not np.allclose(np.array(found, float), ratios, rtol=_SAME, atol=0):
        return None
    ends = sum(_period(found) / each for each in set(found))
    # Each instant is a copy of the diagram. Where those would not fit, the clocks may overlap.
    fits = ends <= max(_FEW_INSTANTS, limits.PHASE_STATES / len(values.model.states))
    return found if fits and ends <= limits.CALENDAR_INSTANTS else None


def _period(intervals: list[Fraction]) -> Fraction:
    """Their least common multiple."""
    tops, bottoms = zip(*(each.as_integer_ratio() for each in intervals), strict=True)
    return Fraction(math.lcm(*tops), math.gcd(*bottoms))


def _calendar(values: Values, clocks: list[str]) -> Timetable:
    """The stages up to the instant from which all repeats, and those of one period more."""
    intervals = _intervals(values, clocks) or []
    period, firsts = float(_period(intervals)), []
    for clock, interval in zip(clocks, intervals, strict=True):
        if law := values.model.repeating[clock]:
            firsts.append(_Instant(_in_units(values, clocks, law), _length(law), Fraction(0)))
        else:
            firsts.append(_Instant(float(interval), None, interval))
    regular_from = max(
        first.time - float(each) for first, each in zip(firsts, intervals, strict=True)
    )
    last = max(regular_from, 0) + 2 * period
    instants, ending = _instants(clocks, firsts, intervals, last)
    times, slack = np.array([each.time for each in instants]), _SAME * last
    for start in np.flatnonzero(times > regular_from - slack).tolist():
        if len(again := np.flatnonzero(np.abs(times - times[start] - period) < slack)):
            break
    unit, stages, names = _length(values.model.laws[clocks[0]]), [], dict[int, str]()
    for number, (begin, end) in enumerate(itertools.pairwise(instants[: again[0] + 1]), start=1):
        # Stages of one length share their clock, and so their integrals.
        if (length := round((end.time - begin.time) / slack)) not in names:
            names[length] = values.define("calendar", _between(begin, end, unit))
        stages.append(Stage(names[length], ending[number], number if number < again[0] else start))
    return Timetable("calendar", tuple(clocks), stages)


def _instants(
    clocks: list[str], firsts: list[_Instant], intervals: list[Fraction], last: float
) -> tuple[list[_Instant], list[tuple[str, ...]]]:
    """Time 0 and each instant up to `last`; and for each, the clocks that end just then."""
    ends = []
    for clock, first, interval in zip(clocks, firsts, intervals, strict=True):
        if (count := int((last * (1 + _SAME) - first.time) / interval) + 1) > limits.PHASE_STATES:
            raise ModelError(f"clock {clock} ends over {count:,} times before its calendar repeats")
        later = (k * interval for k in range(count))
        ends += [(_Instant(first.time + u, first.first, first.units + u), clock) for u in later]
    instants, ending = [_Instant(0.0, None, Fraction(0))], [set[str]()]
    for instant, clock in sorted(ends, key=lambda each: each[0].time):
        if instant.time - instants[-1].time > _SAME * instant.time:
            instants.append(instant)
            ending.append(set())
        ending[-1].add(clock)
    return instants, [tuple(clock for clock in clocks if clock in each) for each in ending]


def _between(begin: _Instant, end: _Instant, unit: Expression) -> Law:
    """As an expression, so that it holds in fractions and in symbols too."""
    text = f"({end.units - begin.units})*({unit})"
    if begin.first != end.first:
        text += f" + ({end.first or 0}) - ({begin.first or 0})"
    return Deterministic(text)
