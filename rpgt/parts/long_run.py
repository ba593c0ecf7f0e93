"""The long run of a plant in parts.

A part without a fixed calendar comes to rest, so its long-run probabilities hold at every instant.
Parts with calendars come to a cycle instead. If there are several, the plant's measures are means
over their common period, of what the parts give together at each instant.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ConvergenceError, LimitError, ModelError
from rpgt.core.progress import progress_bar
from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import Balance, long_run, long_run_rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, RATIONALS, MixedPointsError, Number, as_float
from rpgt.parts import curves
from rpgt.parts.part import Part, Solved
from rpgt.parts.shapes import Shape
from rpgt.parts.splitting import is_fixed
from rpgt.regeneration.embedded import EmbeddedChain, embed
from rpgt.regeneration.process import build_process

_ROUNDING = 1e-13  # the relative error that one part of rates adds
_QUADRATURE = 1e-11  # and one with general laws
_SETTLED = 1e-11  # by this share of each probability may two late periods differ
_MOST_PERIODS = 4**20
_STATES_IN_ARRAYS, _PARTS_IN_ARRAYS = 50, 256
_PROBE = 0.6180339887  # of a period: a time in it that is no instant of a calendar

Earned = Callable[[Callable[[Part], Solved], Values], tuple[dict[Any, Number], dict[Any, Number]]]


def long_run_means(
    parts: list[Part], earned: Earned, values: Values, balance: Balance | None = None
) -> tuple[dict[Any, Number], float]:
    """The means of what `earned` gives: shares of time, and counts. Also their relative error."""
    cycling = [part for part in parts if any(is_fixed(part.plant, c) for c in part.plant.calendars)]
    cycling = cycling if len(cycling) > 1 else []
    if cycling:
        values = _in_floats(values)
    in_cycle = {part.likeness for part in cycling}
    resting = {part.likeness: part for part in parts if part.likeness not in in_cycle}
    by_shape: dict[Shape, list[Part]] = {}
    for part in resting.values():
        by_shape.setdefault(part.shape, []).append(part)
    solved, errors = {}, {}
    with progress_bar("Solving the parts") as show:
        for alike in by_shape.values():
            for part, answer in zip(alike, _all_at_rest(alike, values, balance), strict=True):
                solved[part.likeness], errors[part.likeness] = answer
                show(len(solved), len(resting))
    error = sum(errors.get(part.likeness, 0) for part in parts)
    if not cycling:
        shares, counts = earned(lambda part: solved[part.likeness], values)
        return shares | counts, error
    means, of_cycle = _over_a_period(cycling, solved, earned, values)
    return means, error + of_cycle


def _in_floats(values: Values) -> Values:
    """Curves are found in floats, one point of the parameters at a time."""
    if arrays := [each for each in values.parameters.values() if isinstance(each, np.ndarray)]:
        raise MixedPointsError(np.zeros(arrays[0].shape, bool))
    if values.arithmetic is RATIONALS:
        raise ModelError("parts with calendars are joined by quadrature, so there are no fractions")
    given = {n: x if isinstance(x, Fraction) else as_float(x) for n, x in values.parameters.items()}
    return Values(values.model, FLOATS, given)


def _all_at_rest(
    parts: list[Part], values: Values, balance: Balance | None
) -> Iterator[tuple[Solved, float]]:
    """Parts of one shape go through the engine together, as the points of a sweep do."""
    shape, is_plain = parts[0].shape, not any(map(np.ndim, values.parameters.values()))
    is_small = len(shape.outcome_of) <= _STATES_IN_ARRAYS and len(shape.diagram.clocks) < 2
    for start in range(0, len(parts), _PARTS_IN_ARRAYS):
        some = parts[start : start + _PARTS_IN_ARRAYS]
        if len(some) > 1 and values.arithmetic is FLOATS and is_plain and is_small:
            rates = {n: np.array([values(part.rates[n]) for part in some]) for n in some[0].rates}
            with suppress(MixedPointsError), np.errstate(all="ignore"):
                together = Values(shape.model, FLOATS, values.parameters | rates)
                (probabilities, fired, _), error = _at_rest(shape, together, balance)
                columns = [
                    np.broadcast_to(each, len(some)).tolist()
                    for each in (*probabilities, *fired.values())
                ]
                for own in zip(*columns, strict=True):
                    states = len(probabilities)
                    yield Solved(own[:states], dict(zip(fired, own[states:], strict=True))), error
                continue
        yield from (_at_rest(shape, part.values(values), balance) for part in some)


def _at_rest(shape: Shape, values: Values, balance: Balance | None) -> tuple[Solved, float]:
    """By the engine. Under overlapping clocks the error is what a coarser kernel changes."""

    def solved(chain: EmbeddedChain) -> Solved:
        run = long_run(chain, balance or Elimination(may_iterate=True))
        rates, zero = long_run_rewards(chain, *run), 0 * values.arithmetic.one
        probabilities = [run.shares.get(state, zero) for state in range(len(shape.model.states))]
        return Solved(probabilities, {each: rates[f"move {each}"] for each in shape.clocked})

    chain = embed(build_process(values, "exponential"))
    fine = solved(chain)
    error = max(_ROUNDING if shape.model.is_markov else _QUADRATURE, chain.least_error)
    if chain.rough:
        sums = np.zeros((2, len(shape.outcomes)))
        for row, each in zip(sums, (fine, solved(chain.rough)), strict=True):
            np.add.at(row, shape.outcome_of, [float(np.max(p)) for p in each.probabilities])
        error += chain.margin * np.max(np.abs(sums[0] - sums[1]) / np.maximum(sums[0], 1e-300))
    return fine, float(error)


def common_period(intervals: list[float]) -> float:
    """The least common multiple of intervals that are simple fractions of each other."""
    ratios = [Fraction(each / intervals[0]).limit_denominator(1000) for each in intervals]
    if any(
        abs(intervals[0] * r - each) > 1e-12 * each
        for r, each in zip(ratios, intervals, strict=True)
    ):
        raise LimitError(
            f"the intervals of the calendars have no common period. Round them, or use "
            f"{hints.call('simulate')}."
        )
    return intervals[0] * math.lcm(*(each.numerator for each in ratios))


def _over_a_period(
    cycling: list[Part], resting: Mapping[Any, Solved], earned: Earned, values: Values
) -> tuple[dict[Any, Number], float]:
    """The means over one common period, from a time at which each part has settled."""
    calendar = curves.calendar_of(cycling, values)
    period = common_period([interval for _, interval in calendar])
    sampler = curves.Sampler(cycling, values)
    latest = max(first for first, _ in calendar) / period
    starts = {
        key: _settled(sampler, p, period, math.ceil(latest)) for key, p in sampler.parts.items()
    }
    in_phase = [(first % interval, interval) for first, interval in calendar]
    edges = curves.edges_until(2 * period, in_phase, curves.shortest_time(cycling, values))
    # From the middle of the longest panel, so that the period starts where nothing jumps.
    longest = np.diff(edges[edges <= period * (1 + 1e-12)]).argmax()
    start = (edges[longest] + edges[longest + 1]) / 2
    edges = np.array([start, *edges[(edges > start) & (edges < start + period)], start + period])

    def curves_at(times: np.ndarray) -> dict[object, curves.PartCurves]:
        return {key: sampler.of_part(p, starts[key] + times) for key, p in sampler.parts.items()}

    def amounts(cycle: Callable[[Part], Solved], elapsed: np.ndarray) -> dict[Any, np.ndarray]:
        def solved_by(part: Part) -> Solved:
            if (own := resting.get(part.likeness)) is None:
                return cycle(part)
            steady = [np.full(len(elapsed), p) for p in own.probabilities]
            return Solved(steady, {n: each * elapsed for n, each in own.fired.items()}, elapsed)

        shares, counts = earned(solved_by, values)
        return {name: each * elapsed for name, each in shares.items()} | counts

    totals, errors = curves.integrals(edges, curves_at, amounts, is_period=True)
    means = {name: max(float(total(edges[-1:])[0]), 0.0) / period for name, total in totals.items()}
    return means, max(errors.values()) + _SETTLED * len(cycling)


def _settled(sampler: curves.Sampler, part: Part, period: float, least: int) -> float:
    """The start of a period by which the part has forgotten that it was new."""
    periods = max(least, 1)
    while periods < _MOST_PERIODS:
        found = sampler.of_part(part, period * (np.array([periods, 4 * periods + 1]) + _PROBE))
        early, late = found.probabilities
        if np.all(np.abs(early - late) <= (_SETTLED + 2 * found.error) * late + 1e-40):
            return period * periods
        periods *= 4
    raise ConvergenceError(f"a part had not settled into its cycle after {periods:,} periods")
