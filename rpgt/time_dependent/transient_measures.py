"""`transient`: the measures at given times, and their totals up to those times."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import (
    AccuracyWarning,
    LimitError,
    ModelError,
    listing,
    unknown,
    warn,
)
from rpgt.core.results import display
from rpgt.engine.solver import solve
from rpgt.formats.curves import Curves
from rpgt.model.definition import Model
from rpgt.model.matrix import MatrixModel
from rpgt.model.measures import MEAN_TIMES, Reward, mean_times, own_measure, rewards
from rpgt.model.system import Diagram, as_system, matrix_of, model_of, system_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.expression import ONE
from rpgt.regeneration.embedded import embed
from rpgt.regeneration.process import Move, Process, build_process
from rpgt.time_dependent.asymptote import with_asymptote
from rpgt.time_dependent.markov import MarkovRewards, markov_transient
from rpgt.time_dependent.renewal import Renewal

TOLERANCE = 1e-6
_IDLE = "time idle"
_BASIC = ("availability", "unavailability", "busy", _IDLE, "visits")
_TOTALS = dict(zip(("uptime", "downtime", "busy_time", "idle_time", "visits"), _BASIC, strict=True))

Columns = Mapping[str, np.ndarray]


class Transient(Curves):
    """A mapping from measure to an array over `times`.

    `errors` has the same keys. Under general laws it estimates each value's absolute error; where
    the method is exact but for rounding, it is 0.
    """

    title = "Transient measures"

    def __init__(
        self, times: np.ndarray, measures: Columns, errors: Columns, discrete: bool
    ) -> None:
        self.times, self._measures, self.errors, self.discrete = times, measures, errors, discrete

    def coordinates(self) -> dict[str, np.ndarray]:
        return {"time": self.times}

    def only(self, measures: list[str]) -> "Transient":
        """The same with just these measures."""
        if problems := [unknown("measure", name, self) for name in measures if name not in self]:
            raise ModelError(*problems)
        values, errors = ({name: each[name] for name in measures} for each in (self, self.errors))
        return Transient(self.times, values, errors, self.discrete)

    def plot(self, measures: str | list[str] | None = None, ax: Any = None) -> Any:
        """By default reliability, availability and busy. Gives the axes."""
        return display().plot_transient(self, measures, ax)


@public
def transient(system: Diagram, times: Any) -> Transient:
    """The course of the system from its initial state, with every clock new.

    At each time: `reliability`, `unreliability`, `availability`, `unavailability` and `busy`. Up to
    each time: `uptime`, `downtime`, `busy_time`, `idle_time`, `interval_availability`, `visits`
    and `profit`. At a jump, the value is the one just after it.

    >>> course = rpgt.transient(rpgt.example("roaming_repairman_late"), [0, 5, 1000])
    >>> course.reliability.round(4), course.availability.round(4)
    (array([1.    , 0.5181, 0.    ]), array([1.    , 0.7234, 0.6979]))
    """
    system = as_system(system)
    given = _checked_times(times, system.time == "discrete")
    times, back = np.unique(given, return_inverse=True)
    matrix = matrix_of(system)
    model = None if matrix else model_of(system)
    if model is None:
        assert matrix is not None
        names = list(_BASIC)
        both, errors = _markov(
            _from_matrix(matrix), times, system.time == "discrete", exclusive=False
        )
    else:
        wanted = _rewards(model)
        names = list(wanted)
        both, errors = _of_model(model, wanted, times)
    measures, errors_of = (_named(table, names, times) for table in (both, errors))
    if model is not None and model.profit is not None:
        totals, doubts = (np.split(table[:, 2:], 2, axis=1)[1] for table in (both, errors))
        measures["profit"], errors_of["profit"] = _profit(model, names, times, totals, doubts)
    _warn_if_missed(errors_of, times)
    measures, errors_of = (
        {name: column[back].reshape(given.shape) for name, column in each.items()}
        for each in (measures, errors_of)
    )
    return Transient(given, measures, errors_of, system.time == "discrete")


def _checked_times(times: Any, discrete: bool) -> np.ndarray:
    if operator.length_hint(times) > limits.TRANSIENT_TIMES:
        raise LimitError(f"transient takes at most {limits.TRANSIENT_TIMES:,} times")
    try:
        array = np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError):
        raise ModelError("times must be a list or array of numbers") from None
    if array.ndim != 1 or not array.size or not ((array >= 0) & (array < 1e200)).all():
        raise ModelError("times must be a flat list of one or more finite numbers, none negative")
    if discrete and (array % 1).any():
        raise ModelError("in discrete time, times are whole numbers of steps")
    return array


def _rewards(model: Model) -> dict[str, Reward]:
    idle = Reward(tuple((n, ONE) for n, state in enumerate(model.states) if not state.busy))
    known = rewards(model) | {_IDLE: idle}
    used = model.profit.names if model.profit else frozenset()
    parts = {part for name in used for part in MEAN_TIMES.get(name, (name,))}
    return {name: known[name] for name in (*_BASIC, *known) if name in _BASIC or name in parts}


def _columns(
    process: Process, wanted: Mapping[str, Reward]
) -> tuple[np.ndarray, Callable[[Move], np.ndarray]]:
    """What each node earns in each column per unit of time, and what a move does."""
    model = process.model
    worth = np.zeros((len(model.states), len(wanted)))
    counts = np.zeros((len(model.transitions) + 1, len(wanted)))
    for column, reward in enumerate(wanted.values()):
        for state, value in reward.states:
            worth[state, column] = process.values(value)
        counts[list(reward.transitions), column] = 1

    def counted(move: Move) -> np.ndarray:
        return counts[-1 if move.transition is None else move.transition]

    return worth[process.states], counted


def _of_model(
    model: Model, wanted: Mapping[str, Reward], times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The columns alive and failed, then each reward at the time, then each up to it."""
    values = Values(model)
    process = build_process(values, "exponential")
    clocks = {clock for running in process.clocks for clock in running}
    phases = [sum(len(row) for _, row in values.law(clock).phases() or ()) for clock in clocks]
    if clocks and all(phases) and len(process.names) * max(phases) <= limits.TRANSIENT_STATES:
        process = build_process(values, "phases")
    worth, counted = _columns(process, wanted)
    if not any(process.clocks):
        return _markov(
            _from_process(process, worth, counted), times, model.discrete, model.exclusive
        )
    chain, failure_free = embed(process), embed(process, stop=True)

    def course(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return Renewal(chain, some.max() or 1.0, worth, counted).course(some)

    both, errors = with_asymptote(chain, list(wanted.values()), course, times, TOLERANCE)
    ones = np.ones((len(worth), 1))
    stopped = Renewal(failure_free, times.max() or 1.0, ones, lambda move: np.zeros(1))
    alive, doubt = (each[:, :1] for each in stopped.course(times))
    alive = np.clip(alive, 0, 1)
    both[:, : len(wanted)] = np.minimum(both[:, : len(wanted)], 1)
    return np.hstack([alive, 1 - alive, np.maximum(both, 0)]), np.hstack([doubt, doubt, errors])


def _markov(
    chain: MarkovRewards, times: np.ndarray, discrete: bool, exclusive: bool
) -> tuple[np.ndarray, np.ndarray]:
    alive = markov_transient(chain.stopped(), times, discrete, exclusive)[0]
    now, totals = markov_transient(chain, times, discrete, exclusive)
    both = np.hstack([np.minimum(alive, 1), np.minimum(now, 1), totals])
    return both, np.zeros_like(both)


def _from_process(
    process: Process, worth: np.ndarray, counted: Callable[[Move], np.ndarray]
) -> MarkovRewards:
    size, moves = len(worth), [move for each in process.moves for move in each]
    ends = np.array([move[:2] for move in moves], dtype=int).reshape(-1, 2).T
    rates = csr_array(([float(move.weight) for move in moves], tuple(ends)), shape=(size, size))
    counts, start = np.zeros_like(worth), np.zeros(size)
    for move in moves:
        counts[move.source] += move.weight * counted(move)
    start[list(process.start)] = list(process.start.values())
    return MarkovRewards(rates, start, worth, counts, np.array([*map(process.failed, range(size))]))


def _from_matrix(matrix: MatrixModel) -> MarkovRewards:
    up, busy = matrix.up, matrix.busy
    worth = np.stack([up, ~up, busy, ~busy, up & False], axis=1).astype(float)
    counts = np.zeros_like(worth)
    counts[:, -1] = (matrix.rates @ busy) * ~busy
    start = 1.0 * (np.arange(len(up)) == matrix.initial)
    return MarkovRewards(matrix.rates, start, worth, counts, matrix.failed)


def _named(table: np.ndarray, names: list[str], times: np.ndarray) -> dict[str, np.ndarray]:
    now, totals = (
        dict(zip(names, half.T, strict=True)) for half in np.split(table[:, 2:], 2, axis=1)
    )
    measures = {"reliability": table[:, 0], "unreliability": table[:, 1]}
    measures |= {name: now[name] for name in _BASIC[:3]}
    measures |= {name: totals[reward] for name, reward in _TOTALS.items()}
    mean = np.divide(totals["availability"], times, out=now["availability"].copy(), where=times > 0)
    return measures | {"interval_availability": mean}


def _profit(
    model: Model, names: list[str], times: np.ndarray, totals: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """t times the profit per unit of time, with every measure averaged over the time so far."""
    assert model.profit is not None
    values = Values(model)
    fixed = {"mtsf": solve(system_of(model)).mtsf} if "mtsf" in model.profit.names else {}

    def up_to(time: float, row: np.ndarray) -> float:
        rates = dict.fromkeys(rewards(model), 0.0) | dict(
            zip(names, (row / time).tolist(), strict=True)
        )
        return time * own_measure(values, "profit", rates | mean_times(rates, FLOATS) | fixed)

    result, doubt = np.zeros((2, len(times)))
    for i in np.flatnonzero(times):
        result[i] = up_to(times[i], totals[i])
        if not np.isfinite(errors[i]).all():
            doubt[i] = np.inf
        elif errors[i].any():
            doubt[i] = sum(
                abs(up_to(times[i], row) - result[i]) for row in totals[i] + np.diag(errors[i])
            )
    return result, doubt


def _warn_if_missed(errors: Columns, times: np.ndarray) -> None:
    """Probabilities must be right to 1e-6, and totals too, or to 1e-8 of the time."""
    scaled = {
        n: e / np.maximum(times / 100, 1) if n in _TOTALS else e
        for n, e in errors.items()
        if n != "profit"
    }
    worst = np.max(list(scaled.values()), axis=0)
    if (missed := ~(worst <= TOLERANCE)).any():
        warn(
            f"the estimated error is {worst.max():.1e}, above {TOLERANCE:g}, at t = "
            f"{listing(f'{time:.12g}' for time in times[missed])}; see .errors",
            AccuracyWarning,
        )
