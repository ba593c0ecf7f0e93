"""The parts over time, and the integrals of what is made of them.

The parts are independent at each instant, so a measure of the plant is a product of their curves,
and a total is the integral of that product:

    downtime(t) = ∫ U(p₁(u), …, pₙ(u)) du,      failures(t) = Σᵢ ∫ wᵢ(u) dNᵢ(u),

where Nᵢ counts a move of part i, and wᵢ is the probability that the others make it a failure. Time
is cut into panels at the calendars' instants, and on each every curve is a polynomial. A panel is
halved while the last terms of an integrand's polynomial matter. A count may jump at an edge, as
visits do at a test: there the curves are led along straight lines from their values before to those
after, in no time. That counts once what several parts set off together.

Arrays are by point: first the Gauss points of all panels, then as many for the jump at each edge.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError, ModelError
from rpgt.core.progress import progress_bar
from rpgt.model.measures import Reward
from rpgt.model.system import system_of
from rpgt.model.values import Values
from rpgt.numerics.expression import ONE, parse
from rpgt.numerics.piecewise import Mesh, Piecewise, gauss, polynomials
from rpgt.numerics.small_chains import SmallChain
from rpgt.parts.part import Part, Solved
from rpgt.parts.splitting import is_fixed
from rpgt.time_dependent.contract import NOW, TOLERANCE, TOTAL
from rpgt.time_dependent.over_time import OverTime

TERMS = 12
_FEW_STATES = 12  # of a part, for which each time may have a matrix of its own
_TOLERANCE = 1e-10  # of an integral, relative
_ROUNDS = 12  # of halving; a corner that no edge meets gains a factor of 4 or more in each
_GROWTH = 4  # of the panels after an instant, from the shortest time of any part on
_RULE = gauss(TERMS)
_ENDS = polynomials([0, 1], TERMS) @ _RULE.to_coefficients
_SLOPES = polynomials(_RULE.points, TERMS - 1) @ (2 * legendre.legder(_RULE.to_coefficients))


class PartCurves(NamedTuple):
    """By time: each state's probability, and the total of each transition of a clock."""

    probabilities: np.ndarray
    fired: np.ndarray
    error: float  # relative, but for values that are negligible


class Sampler:
    """Each distinct part's curves, at whatever times are asked for."""

    def __init__(self, parts: Iterable[Part], values: Values) -> None:
        self.parts = {part.likeness: part for part in parts}
        self._values, self._solvers = values, dict[object, OverTime]()
        self._numbers = {name: parse(values.parameters[name]) for name in values.model.parameters}

    def _solver(self, part: Part) -> OverTime:
        if part.likeness not in self._solvers:
            model = dataclasses.replace(part.model, parameters=self._numbers | part.rates)
            self._solvers[part.likeness] = OverTime(system_of(model))
        return self._solvers[part.likeness]

    @property
    def tolerance(self) -> float:
        others = (part for part in self.parts.values() if not _is_small_chain(part))
        return max((self._solver(part).tolerance for part in others), default=TOLERANCE)

    def of_part(self, part: Part, times: np.ndarray) -> PartCurves:
        """At rising times."""
        model, size = part.model, len(part.model.states)
        numbers = {each.count: number for number, each in enumerate(model.transitions)}
        wanted = [Reward(states=((state, ONE),)) for state in range(size)]
        wanted += [Reward(transitions=(numbers[f"move {each}",],)) for each in part.clocked]
        values, errors = self._solver(part).earned(wanted, times)
        probabilities = np.clip(values[:, NOW, :size], 0, 1)
        relative = errors[:, NOW, :size].max(0) / np.maximum(probabilities.max(0), 1e-300)
        weighty = probabilities.max(0) > 1e-6 * np.sort(probabilities.max(0))[-2:][0]
        return PartCurves(probabilities, values[:, TOTAL, size:], relative[weighty].max(initial=0))

    def at(self, times: np.ndarray, *, with_totals: bool = True) -> dict[object, PartCurves]:
        found = {}
        with progress_bar("Solving the parts") as show:
            for key, part in self.parts.items():
                if not with_totals and _is_small_chain(part):
                    found[key] = _of_small_chain(part.values(self._values), times)
                else:
                    found[key] = self.of_part(part, times)
                show(len(found), len(self.parts))
        return found


def _is_small_chain(part: Part) -> bool:
    """Whether it has a few states, and beside its rates at most a fixed calendar that runs on."""
    diagram, plant = part.shape.diagram, part.shape.plant
    if len(diagram.states) > _FEW_STATES or len(plant.clocks) > 1:
        return False
    is_disturbed = any(each.restart for each in diagram.transitions)
    is_disturbed |= any(each.paused for each in diagram.states)
    return not is_disturbed and all(is_fixed(plant, clock) for clock in plant.clocks)


def _of_small_chain(values: Values, times: np.ndarray) -> PartCurves:
    """The probabilities alone. The general methods take longer to set up than this takes in all."""
    model, size = values.model, len(values.model.states)
    (rates, move), start = np.zeros((2, size, size)), np.eye(size)[model.initial]
    for each in model.transitions:
        (move if each.clock else rates)[each.source, each.target] += values.weight(each)
    np.fill_diagonal(rates, 0)
    if model.everywhere:
        (clock,) = model.everywhere
        laws = model.repeating[clock] or model.laws[clock], model.laws[clock]
        first, interval = (float(values(law.expressions()[0])) for law in laws)
        move += np.diag(~move.any(1))
        found = SmallChain(rates).on_calendar(start, move, (first, interval), times)
    else:
        found = SmallChain(rates).after(np.outer(start, np.ones(len(times))), times)
    return PartCurves(np.minimum(found.T, 1), np.empty((len(times), 0)), 0.0)


def at_instants(curves: Mapping[object, PartCurves]) -> Callable[[Part], Solved]:
    """For the shares of time alone."""

    def solved(part: Part) -> Solved:
        own = curves[part.likeness].probabilities
        return Solved(list(own.T), dict.fromkeys(part.clocked, np.zeros(len(own))), 0)

    return solved


def calendar_of(parts: Iterable[Part], values: Values) -> list[tuple[float, float]]:
    """The first end and the interval of each fixed calendar."""
    fixed = (
        part.plant.clocks[c]
        for part in parts
        for c in part.plant.calendars
        if is_fixed(part.plant, c)
    )
    delays = ([float(values(each)) for each in law.expressions()] for law in set(fixed))
    return sorted({(each[-1], each[0]) for each in delays})


def shortest_time(parts: Iterable[Part], values: Values) -> float:
    """About the least time in which the probabilities in any part change much."""
    times = [np.inf]
    for part in {each.likeness: each for each in parts}.values():
        own = part.values(values)
        for transition in part.shape.diagram.transitions:
            with suppress(ZeroDivisionError, ModelError):
                if transition.rate:
                    times.append(1 / float(own.weight(transition)))
                elif transition.clock:
                    times.append(float(own.law(transition.clock).mean()))
    return min(times)


def edges_until(end: float, calendar: list[tuple[float, float]], shortest: float) -> np.ndarray:
    """0, the instants of the calendars, and after each of them panels that grow."""
    count = sum(end / interval for _, interval in calendar)
    _check_size(count * TERMS)
    instants = [np.arange(first, end, interval) for first, interval in calendar]
    starts = np.unique(np.concatenate([[0.0], *instants]))
    starts = starts[np.append(True, np.diff(starts) > 1e-12 * starts[1:])]
    steps = min(shortest, end) * _GROWTH ** np.arange(
        np.log(end / min(shortest, end)) / np.log(_GROWTH)
    )
    room = np.diff(np.append(starts, end))
    later = (starts[:, None] + steps)[steps < room[:, None] / 2]
    return np.unique(np.concatenate([starts, later, [end]]))


def edges_for(times: np.ndarray, parts: list[Part], values: Values) -> np.ndarray:
    """From well below the first positive time to just past the last, so a jump there counts."""
    shortest = min(shortest_time(parts, values), times[times > 0][0])
    calendar = calendar_of(parts, values)
    edges = edges_until(times[-1] + shortest / 8, calendar, shortest_time(parts, values))
    return np.union1d(edges, edges_until(edges[1], [], shortest))


def _check_size(points: float) -> None:
    if points > 2 * limits.TRANSIENT_TIMES:
        raise LimitError(
            f"the totals of a plant in parts would need its curves at {points:,.0f} times. Ask for "
            f"earlier times, or use {hints.simulate_times()}."
        )


class Integrals(NamedTuple):
    """By name: the total from the first edge on, as a function of time, and its relative error."""

    totals: dict[str, Callable[[np.ndarray], np.ndarray]]
    errors: dict[str, float]


def integrals(
    edges: np.ndarray,
    curves_at: Callable[[np.ndarray], dict[object, PartCurves]],
    earned: Callable[[Callable[[Part], Solved], np.ndarray], Mapping[str, np.ndarray]],
    *,
    is_period: bool = False,
    discount: float = 0.0,
) -> Integrals:
    """`earned` gives what each point earns, from the parts there and the time that it stands for.

    In a period, the last panel comes before the first. Otherwise the parts start new there.
    """
    mesh, known = Mesh(edges, _RULE), dict[object, PartCurves]()
    fresh, kept = np.ones(len(edges) - 1, bool), np.zeros(0, bool)
    for _ in range(_ROUNDS):
        _check_size(len(mesh.points))
        found = curves_at(mesh.by_panel[fresh].ravel())
        known = {key: _merged(known.get(key), kept, found[key], fresh) for key in found}
        elapsed = np.append(mesh.weights, np.zeros(len(mesh.points)))
        amounts = earned(partial(_on_mesh, known, elapsed, is_period), elapsed)
        worth = np.exp(-discount * np.append(mesh.points, np.repeat(mesh.edges[:-1], TERMS)))
        amounts = {name: (worth * each).reshape(2, -1, TERMS) for name, each in amounts.items()}
        noise = sum(each.error for each in known.values())
        doubts = {name: _doubts(each) for name, each in amounts.items()}
        kept = np.max(list(doubts.values()), axis=0) <= max(_TOLERANCE, noise) / np.sqrt(len(fresh))
        last = mesh
        if kept.all() or len(mesh.points) + TERMS * np.sum(~kept) > 2 * limits.TRANSIENT_TIMES:
            break
        middles = (mesh.edges[:-1] + mesh.widths / 2)[~kept]
        mesh, fresh = (
            Mesh(np.sort(np.append(mesh.edges, middles)), _RULE),
            np.repeat(~kept, 2 - kept),
        )
    totals = {name: _total(last, each) for name, each in amounts.items()}
    return Integrals(totals, {name: float(each.sum()) + noise for name, each in doubts.items()})


def _merged(
    old: PartCurves | None, kept: np.ndarray, new: PartCurves, fresh: np.ndarray
) -> PartCurves:
    """The panels that were kept, among those that are fresh."""
    if old is None:
        return new
    arrays = []
    for before, after in zip(old[:2], new[:2], strict=True):
        both = np.empty((len(fresh) * TERMS, before.shape[1]))
        both[np.repeat(~fresh, TERMS)] = before[np.repeat(kept, TERMS)]
        both[np.repeat(fresh, TERMS)] = after
        arrays.append(both)
    return PartCurves(arrays[0], arrays[1], max(old.error, new.error))


def _on_mesh(
    known: Mapping[object, PartCurves], elapsed: np.ndarray, is_period: bool, part: Part
) -> Solved:
    """The probabilities at each point, and the firings that fall to it."""
    curves = known[part.likeness]
    panels = len(curves.probabilities) // TERMS
    probabilities, fired = (each.reshape(panels, TERMS, -1) for each in curves[:2])
    (after, before), (first, last) = (
        (_ENDS @ each).swapaxes(0, 1) for each in (probabilities, fired)
    )
    before, jumps = np.roll(before, 1, axis=0), first - np.roll(last, 1, axis=0)
    if is_period:
        jumps[0] = 0  # the period starts where no calendar ends
    else:
        before[0], jumps[0] = after[0], first[0]
    across = before[:, None] + (after - before)[:, None] * _RULE.points[:, None]
    within = _SLOPES @ (fired - fired[:, :1])
    made = np.concatenate([within, np.repeat(jumps[:, None], TERMS, 1)]) * _RULE.weights[:, None]
    states = np.concatenate([probabilities, np.maximum(across, 0)]).reshape(len(elapsed), -1)
    by_move = dict(zip(part.clocked, made.reshape(len(elapsed), -1).T, strict=True))
    return Solved(list(states.T), by_move, elapsed)


def _doubts(amounts: np.ndarray) -> np.ndarray:
    """For each panel: its last two terms, as a share of the whole integral."""
    coefficients = (amounts[0] / _RULE.weights) @ _RULE.to_coefficients.T
    return np.abs(coefficients[:, -2:]).sum(1) / max(abs(amounts.sum()), 1e-300)


def _total(mesh: Mesh, amounts: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    within = mesh.fitted((amounts[0].ravel() / mesh.weights)[:, None]).integral()
    within.coefficients[:, 0, 0] += np.cumsum(amounts[1].sum(1))
    whole = Piecewise(mesh.edges, within.coefficients)
    return lambda times: whole(times * (1 + 1e-13))[:, 0]  # just after an instant that it meets
