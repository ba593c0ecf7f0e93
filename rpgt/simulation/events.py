"""The event loop of the simulation, over many replications at once.

It reads the diagram directly, and shares nothing with the kernel.
"""

import itertools
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from rpgt.core.errors import ModelError
from rpgt.laws.correlated import BivariateExponential
from rpgt.laws.named import Exponential
from rpgt.model.calendars.simultaneous import warn_if_order_matters
from rpgt.model.definition import Model, Transition
from rpgt.model.measures import rewards
from rpgt.model.unfolding import unfolded
from rpgt.model.values import Values

NEVER = 1e250  # a time past this is that of a run that has been absorbed
_ABSORBED = 1e270  # the mean wait in a state that is never left
_TIE = 1e-11  # fixed delays that end within this share of their length end together
_CHECK_EVERY = 16  # steps between two looks at which runs have ended
_BELL = 6  # both parameters of the beta law by which a window is shifted


class _Branch(NamedTuple):
    number: int
    transition: Transition
    weight: float


class Tables:
    """The diagram as arrays. A row is a state and what ended its sojourn: a rate, or a clock."""

    def __init__(self, model: Model, correlated: bool) -> None:
        """Sort the transitions into rows; an exponential clock counts as a rate."""
        self.original = model
        model, self.origins, _ = unfolded(model)
        self.model, values = model, Values(model)
        self.start = values.starts()
        self.pairs = {
            names: law.bind(values, values.arithmetic)
            for names, law in model.clocks.items()
            if correlated and isinstance(law, BivariateExponential)
        }
        paired = {name for names in self.pairs for name in names}
        self.laws = {
            name: values.law(name)
            for name, law in model.laws.items()
            if (name in paired or model.repeating.get(name) or not isinstance(law, Exponential))
            and any(name in each for each in model.running)
        }
        self.firsts = {
            name: law.bind(values, values.arithmetic)
            for name, law in model.repeating.items()
            if law
        }
        self.values, self.clocks = values, list(self.laws)
        self.width = 1 + len(self.clocks)
        rows: list[list[_Branch]] = [[] for _ in range(len(model.states) * self.width)]
        ways = itertools.chain.from_iterable(map(model.ways_out, range(len(model.states))))
        for number, transition in ways:
            weight, column = values.weight(transition), 0
            if transition.clock in self.laws:
                column = 1 + self.clocks.index(transition.clock)
            elif transition.clock:
                weight *= values.law(transition.clock).values["rate"]
            if weight > 0:
                rows[transition.source * self.width + column].append(
                    _Branch(-1 if number is None else number, transition, weight)
                )
        totals = np.array([sum(each.weight for each in row) for row in rows], dtype=float)
        self._set_moves(rows, totals)
        with np.errstate(divide="ignore"):
            rates = -np.log1p(-np.minimum(totals, 1)) if model.discrete else totals
            self.mean_wait = np.minimum(1 / np.abs(rates), _ABSORBED)
        self._set_rewards(values)

    def _set_moves(self, rows: list[list[_Branch]], totals: np.ndarray) -> None:
        """How a row picks its move, and which clocks each move starts and stops."""
        model = self.model
        self.numbers: list[int] = []  # each move's transition; -1 where nothing happens
        self.moves: list[Transition] = []
        self.weights: list[float] = []
        self.first_move = np.zeros(len(rows), np.intp)
        self.thresholds = np.full((max(1, *map(len, rows)) - 1, len(rows)), 2.0)
        for index, row in enumerate(rows):
            self.first_move[index], state = len(self.moves), index // self.width
            if row or index % self.width == 0:
                self.numbers += [each.number for each in row] or [-1]
                self.moves += [each.transition for each in row] or [Transition(state, state)]
                self.weights += [float(each.weight) for each in row] or [0.0]
            if len(row) > 1:
                self.thresholds[: len(row) - 1, index] = (
                    np.cumsum([each.weight for each in row[:-1]]) / totals[index]
                )
        self.next_row = np.array([move.target * self.width for move in self.moves])
        shape = len(self.clocks), len(self.moves)
        kept = np.array([c in model.carried(m) for c in self.clocks for m in self.moves], bool)
        held = np.array([c in model.held[m.target] for c in self.clocks for m in self.moves], bool)
        self.starts, self.kept = (held & ~kept).reshape(shape), kept.reshape(shape)
        self.stops = np.where(held, 0.0, np.inf).reshape(shape)
        self.fired = np.array(
            [m.clock == c for c in self.clocks for m in self.moves], bool
        ).reshape(shape)
        # For each clock that is ever paused, the rows in which it is.
        self.pauses = {
            index: self.rows_of(partial(_is_paused, model, clock))
            for index, clock in enumerate(self.clocks)
            if any(clock in state.paused for state in model.states)
        }
        self.sources = np.array([move.source for move in self.moves])
        self.graph = nx.DiGraph(move[:2] for move in self.moves)

    def _set_rewards(self, values: Values) -> None:
        """Moves that earn alike are of one kind, so a replication keeps few sums."""
        wanted = rewards(self.model)
        self.names = list(wanted)
        earned = np.zeros((len(self.moves), 2, len(wanted)))
        for column, reward in enumerate(wanted.values()):
            worth = {state: values(each) for state, each in reward.states}
            earned[:, 0, column] = [worth.get(move.source, 0) for move in self.moves]
            times = Counter(reward.transitions)
            earned[:, 1, column] = [times[number] for number in self.numbers]
        self.earned = earned
        kinds, kind_of = np.unique(earned.reshape(len(earned), -1), axis=0, return_inverse=True)
        self.kind_of = kind_of.ravel()
        self.per_time, self.per_move = np.split(kinds, 2, axis=1)

    def rows_of(self, test: Callable[[int], bool]) -> np.ndarray:
        return np.repeat([test(state) for state in range(len(self.model.states))], self.width)


def _is_paused(model: Model, clock: str, state: int) -> bool:
    return clock in model.held[state] and clock not in model.running[state]


class Replications:
    """Independent runs from the initial state, each making one event at every step."""

    def __init__(
        self, tables: Tables, count: int, seed: np.random.SeedSequence, states: Any = None
    ) -> None:
        """Start each run with its clocks new, in its one of `states` if those are given."""
        self.tables, self.random = tables, np.random.Generator(np.random.SFC64(seed))
        # Clocks that start together only because the run was placed here tie without meaning.
        model, self.notes_ties = tables.model, states is None
        if states is None and len(tables.start) > 1:
            states = self.random.choice(list(tables.start), count, p=list(tables.start.values()))
        elif states is None:
            states = np.full(count, min(tables.start))
        self.row = states * tables.width
        self.now = np.zeros(count)
        self.left = np.full((len(tables.clocks), count), np.inf)
        self.lives = {life: np.full((2, count), -1.0) for life, _ in tables.pairs}  # drawn, ended
        self.fixed = np.flatnonzero(
            [
                bool(law.atoms() or tables.firsts.get(c, law).atoms())
                for c, law in tables.laws.items()
            ]
        )
        self._noted: set[tuple[int, ...]] = set()
        self._slack = [_TIE * float(law.mean()) for law in tables.laws.values()]
        self._hashes = np.append(1, len(model.states) * 2.0 ** np.arange(len(self.fixed)))
        self.events = 0
        for index, clock in enumerate(tables.clocks):
            runs = np.array([clock in each for each in model.held])
            self._start(index, np.flatnonzero(runs[states]))
            if clock in tables.firsts:
                self.left[index] = tables.firsts[clock].sample(count, self.random)

    def _start(self, index: int, which: np.ndarray) -> None:
        clock = self.tables.clocks[index]
        durations = self.tables.laws[clock].sample(len(which), self.random)
        for (life, repair), pair in self.tables.pairs.items():
            if clock == life:
                self.lives[life][0, which] = durations
            elif clock == repair:
                ages = self.lives[life][1, which]
                durations[ages >= 0] = pair.sample_repairs(ages[ages >= 0], self.random)
        self.left[index, which] = durations - self.tables.model.exclusive

    def step(self) -> np.ndarray:
        """Advance every replication by one event. Gives the move that each made."""
        tables, row, count = self.tables, self.row, len(self.row)
        wait = self.random.standard_exponential(count)
        wait *= tables.mean_wait.take(row)
        if tables.model.discrete:
            wait = np.floor(wait) + (not tables.model.exclusive)
        paused = {index: rows.take(self.row) for index, rows in tables.pauses.items()}
        due = [
            np.where(paused[i], np.inf, left) if i in paused else left
            for i, left in enumerate(self.left)
        ]
        for index, left in enumerate(due):
            row = np.maximum(row, self.row + (left < wait) * (index + 1))
            np.minimum(wait, left, out=wait)
        if len(self.fixed) > 1:
            row = self._first_of_ties(row, wait, due)
        move, draw = tables.first_move.take(row), self.random.random(count)
        for threshold in tables.thresholds:
            move += draw >= threshold.take(row)
        for life, ages in self.lives.items():
            ended = row - self.row == 1 + tables.clocks.index(life)
            ages[1, ended] = ages[0, ended]
        for index, left in enumerate(self.left):
            run = np.where(paused[index], 0, wait) if index in paused else wait
            left += tables.stops[index].take(move) - run
            self._start(index, tables.starts[index].take(move).nonzero()[0])
        self.row = tables.next_row.take(move)
        self.now += wait
        self.events += count
        return move

    def _first_of_ties(self, row: np.ndarray, wait: np.ndarray, left: list[Any]) -> np.ndarray:
        """Of fixed delays that end together the first fires now, and the others have 0 left."""
        tables = self.tables
        due = np.array([left[i] - wait <= self._slack[i] for i in self.fixed])
        if not len(tied := np.flatnonzero(due.sum(0) > 1)):
            return row
        due, row = due[:, tied], row.copy()
        row[tied] = self.row[tied] + 1 + self.fixed[due.argmax(0)]
        for index, own in zip(self.fixed, due, strict=True):
            self.left[index, tied[own]] = wait[tied[own]]
        if self.notes_ties:
            cases = np.vstack([self.row[tied] // tables.width, due])
            _, distinct = np.unique(self._hashes @ cases, return_index=True)
            for case in {*map(tuple, cases.T[distinct].tolist())} - self._noted:
                self._noted.add(case)
                clocks = [tables.clocks[i] for i in itertools.compress(self.fixed, case[1:])]
                warn_if_order_matters(tables.values, case[0], clocks)
        return row

    def keep(self, which: np.ndarray) -> None:
        self.row, self.now, self.left = self.row[which], self.now[which], self.left[:, which].copy()
        self.lives = {life: ages[:, which] for life, ages in self.lives.items()}


class Averages(NamedTuple):
    values: np.ndarray  # (replications, rewards)
    made: np.ndarray  # how often each move was made within the windows
    time: float  # of all the windows
    events: int


def time_averages(
    tables: Tables,
    count: int,
    seed: np.random.SeedSequence,
    window: tuple[float, float],
    steps: int,
) -> Averages:
    """Each replication's mean rewards over a window of time, each end moved at random.

    The shift keeps a periodic system from meeting every window at the same phase. Its law is a
    smooth bell, which evens out a period far better than a uniform one.
    """
    runs, kinds = Replications(tables, count, seed), len(tables.per_time)
    low, high = (end + window[0] * runs.random.beta(_BELL, _BELL, count) for end in window)
    length, before, offset = high - low, low, np.arange(count) * kinds
    times, moves = np.zeros((2, count * kinds))
    made = np.zeros(len(tables.moves))
    for _ in range(0, steps, _CHECK_EVERY):
        for _ in range(_CHECK_EVERY):
            cell = tables.kind_of.take(move := runs.step())
            cell += offset
            inside = np.minimum(np.maximum(runs.now, low), high)
            np.add.at(times, cell, inside - before)
            np.add.at(moves, cell, counts := (inside == runs.now).astype(float))
            np.add.at(made, move, counts)
            before = inside
        going = runs.now <= high
        if np.count_nonzero(going) < 0.8 * len(going):
            low, high, before, offset = low[going], high[going], before[going], offset[going]
            runs.keep(going)
        if not len(offset):
            earned = times.reshape(count, kinds) @ tables.per_time
            earned += moves.reshape(count, kinds) @ tables.per_move
            return Averages(earned / length[:, None], made, length.sum(), runs.events)
    raise ModelError("some replications make events far faster than the rest, and do not finish")


class Lifetimes(NamedTuple):
    times: np.ndarray
    failed: np.ndarray
    immortal: bool  # one got where no failure can follow
    made: np.ndarray  # how often each move was made before a failure
    events: int


def lifetimes(
    tables: Tables,
    count: int,
    seed: np.random.SeedSequence,
    safe: np.ndarray,
    patience: int,
    states: Any = None,
) -> Lifetimes:
    """Runs to the first failure; given up if under a tenth have failed after `patience` steps."""
    runs, made = Replications(tables, count, seed, states), np.zeros(len(tables.moves))
    down = tables.rows_of(lambda state: tables.model.states[state].failed)
    times, failed, index = np.zeros(count), down[runs.row], np.arange(count)
    alive = ~failed
    for step in range(300 * patience):
        if step % _CHECK_EVERY == 0:
            if safe.take(runs.row[alive]).any():
                return Lifetimes(times, failed, immortal=True, made=made, events=runs.events)
            runs.keep(alive)
            index, alive = index[alive], alive[alive]
            if not len(index) or (step >= patience and len(index) > 0.9 * count):
                break
        np.add.at(made, runs.step(), alive.astype(float))
        ended = (down.take(runs.row) & alive).nonzero()[0]
        times[index[ended]], failed[index[ended]], alive[ended] = runs.now[ended], True, False
    times[index[alive]] = runs.now[alive]
    return Lifetimes(times, failed, immortal=False, made=made, events=runs.events)
