"""What a log of exact times says: how often each move was made, and for how long each clock ran.

The likelihood is a product. A rate r gives r^moves·exp(−r·time), a branch its probability, and each
spell of a clock its density if it ran out, or else its survival.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError
from rpgt.estimation.durations import Durations
from rpgt.estimation.likelihood.estimated import Evidence, Resample, logarithm
from rpgt.formats.records.lives import Lives
from rpgt.formats.records.logs import ReadLog
from rpgt.laws.law import Law
from rpgt.laws.named import Exponential
from rpgt.model.definition import Model, Transition
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE, Number

_STAY, _END = -2, -1  # in place of a move: a row that changes nothing, and the end of a watch
PROBLEMS = 10  # rows that a refusal names


class Spells(NamedTuple):
    """A general law, what the diagram calls it, and how long it ran each time."""

    name: str
    law: Law
    durations: Durations


class _Ages(NamedTuple):
    """Of a clock's spells: the age at the end, the age when the watch began, and the last row."""

    at_end: np.ndarray
    at_entry: np.ndarray
    rows: np.ndarray


class _Waits(NamedTuple):
    """In a state whose way out is drawn first: the ages at which a watch ended, and began."""

    cut: Durations
    entered: Durations


def _cut_short(ages: np.ndarray) -> Durations:
    ages = ages[ages > 0]
    return Durations(
        Lives(ages, np.full(len(ages), np.inf), np.zeros(len(ages)), np.ones(len(ages)))
    )


def rate_or_probability(values: Values, each: Transition) -> Number:
    """Its weight, times the rate of its clock if that is exponential."""
    if each.clock and isinstance(values.model.laws[each.clock], Exponential):
        return values.weight(each) * values.law(each.clock).values["rate"]
    return values.weight(each)


class Exposure(Evidence):
    """Attributes:
    moves: each set of transitions that look alike in a log; `counts` has how often it was made.
    time: spent in each state.
    """

    def __init__(self, model: Model, log: ReadLog) -> None:
        """Match the rows to moves, and add up the clocks' ages."""
        self.model, rows = model, log.history
        self.general = {c for c, law in model.laws.items() if not isinstance(law, Exponential)}
        if unknown := [c for c in self.general & model.everywhere if not model.laws[c].fixed]:
            raise ModelError(
                f"clock {min(unknown)} is written with every, and a log does not show where it "
                "ends without a move. Give it a fixed interval, or transitions of its own."
            )
        lengths = steps_of(model, log)
        made = self._moves(log)
        self.counts = np.bincount(made[(made >= 0) & rows.watched], minlength=len(self.moves))
        self.time = np.bincount(rows.states, lengths * rows.watched, len(model.states))
        self.spells: list[Spells] = []
        self.waits: dict[int, _Waits] = {}
        for clock in sorted(self.general - model.everywhere):  # a log hides their idle ends
            self._add_clock(clock, log, made)
        for state in filter(model.is_semi_markov, range(len(model.states))):
            self._add_ways_out(state, log, made)

    @property
    def size(self) -> int:  # type: ignore[override]
        waits = sum(len(part) for each in self.waits.values() for part in each)
        return len(self.moves) + waits + sum(len(each.durations) for each in self.spells)

    @property
    def events(self) -> int:
        """The fewest times that any move was made, of those that were."""
        counts = [*self.counts, *(each.durations.events for each in self.spells)]
        return int(min(filter(None, counts), default=0))

    @property
    def extent(self) -> str:
        return f"{int(self.counts.sum()):,} moves"

    def _firsts(self) -> list[Transition]:
        return [self.model.transitions[each[0]] for each in self.moves]

    def _add_clock(self, clock: str, log: ReadLog, made: np.ndarray) -> None:
        model, states = self.model, log.history.states
        held = np.array([clock in each for each in model.held])[states]
        runs = np.array([clock in each for each in model.running])[states]
        # The two last items stand for _STAY and _END.
        kept = np.array([clock in model.carried(each) for each in self._firsts()] + [True, False])
        fires = np.array([each.clock == clock for each in self._firsts()] + [False, False])
        ages = _ages(log, runs, held & ~kept[made])
        self._add(f"clock {clock}", model.laws[clock], log, ages, fires[made[ages.rows]])

    def _add_ways_out(self, state: int, log: ReadLog, made: np.ndarray) -> None:
        is_there = log.history.states == state
        ages = _ages(log, is_there, is_there & (made != _STAY))
        ways = made[ages.rows]
        self.waits[state] = _Waits(_cut_short(ages.at_end[ways == _END]), _cut_short(ages.at_entry))
        for index, each in enumerate(self._firsts()):
            if each.source == state and each.after:
                rows = ages.rows[ways == index]
                own = _Ages(ages.at_end[ways == index], np.zeros(len(rows)), rows)
                name = self.model.place("transition", self.moves[index][0])
                self._add(name, each.after, log, own, np.ones(len(rows), bool))

    def _add(self, name: str, law: Law, log: ReadLog, ages: _Ages, ended: np.ndarray) -> None:
        if np.any(at_once := ended & (ages.at_end == 0)):
            place = log.place(ages.rows[at_once.argmax()] + 1)
            raise ModelError(
                f"{place}{name} ends after no time at all. Give the times more finely."
            )
        upper = np.where(ended, ages.at_end, np.inf)
        kept = ended | (ages.at_end > ages.at_entry)
        lives = Lives(ages.at_end[kept], upper[kept], ages.at_entry[kept], np.ones(kept.sum()))
        if kept.any():
            self.spells.append(Spells(name, law, Durations(lives)))

    def _leaves_no_trace(self, each: Transition) -> bool:
        kept = self.model.held[each.source] & self.general <= self.model.carried(each)
        return each.source == each.target and kept and not each.after

    def _moves(self, log: ReadLog) -> np.ndarray:
        """Which of `moves` follows each row."""
        model, size, history = self.model, len(self.model.states), log.history
        between = defaultdict(list)
        for number, each in enumerate(model.transitions):
            if not self._leaves_no_trace(each):
                between[each.source, each.target].append(number)
        self.moves, index = list(between.values()), {ends: k for k, ends in enumerate(between)}
        codes = np.select(
            [history.is_last, ~np.roll(history.entered, -1)],
            [_END, _STAY],
            history.states * size + np.roll(history.states, -1),
        )
        pairs, rows, back = np.unique(codes, return_index=True, return_inverse=True)
        made, problems = pairs.copy(), {}
        for k in np.flatnonzero(pairs >= 0):
            source, target = divmod(int(pairs[k]), size)
            ways = [model.transitions[number] for number in between.get((source, target), ())]
            made[k] = index.get((source, target), _STAY)
            route = f"{model.states[source].name!r} → {model.states[target].name!r}"
            timed = any(each.after or each.clock in self.general for each in ways)
            if not ways and source != target:
                problems[rows[k]] = (
                    f"the diagram has no move {route}. If the rows are looks from time to time, "
                    f"give {hints.option('observed', 'inspections')}."
                )
            elif len(ways) > 1 and (
                timed or len({model.carried(each) & self.general for each in ways}) > 1
            ):
                problems[rows[k]] = (
                    f"the log cannot tell which transition {route} was taken. Give each a state of "
                    "its own."
                )
        if problems:
            raise ModelError(
                *(log.place(row + 1) + problems[row] for row in sorted(problems)[:PROBLEMS])
            )
        return made[back]

    def rough(self) -> "Exposure":
        if self.model.discrete:
            return self
        binned = copy.copy(self)
        binned.spells = [each._replace(durations=each.durations.rough()) for each in self.spells]
        binned.waits = {k: _Waits(*(part.rough() for part in own)) for k, own in self.waits.items()}
        return binned

    def resample(self, count: int, random: np.random.Generator) -> Resample:
        """A random weight on each move, step and spell."""
        weights: Resample = {"moves": random.gamma(self.counts, size=(count, len(self.counts)))}
        if self.model.discrete:
            weights["stays"] = random.gamma(self._stays(), size=(count, len(self.time)))
        for k, each in enumerate(self.spells):
            weights["spells", k] = each.durations.random_weights(count, random)
        for state, waits in self.waits.items():
            weights["waits", state] = waits.cut.random_weights(count, random)
        return weights

    def _stays(self) -> np.ndarray:
        sources = [each.source for each in self._firsts()]
        return np.maximum(self.time - np.bincount(sources, self.counts, len(self.time)), 0)

    def loglikelihood(self, values: Mapping[str, Number], resample: Resample) -> Number:
        own = Values(self.model, FLOATS, values)
        terms = [*self._of_moves(own, resample), *self._of_clocks(own, resample)]
        return sum(map(np.ravel, terms))

    def _of_moves(self, values: Values, resample: Resample) -> Iterator[Number]:
        """The terms of the moves that were made, and of the time in which none was."""
        model, counts = self.model, resample.get("moves", self.counts)
        leaving: dict[int, Number] = defaultdict(float)
        for k, numbers in enumerate(self.moves):
            ways = [model.transitions[number] for number in numbers]
            if self.time[ways[0].source] or self.counts[k]:
                weight = sum(rate_or_probability(values, each) for each in ways)
                # A rest such as 1 − p − q may fall below 0 by rounding.
                weight = np.where(weight > -SUM_TOLERANCE, np.maximum(weight, 0), weight)
                yield counts[..., k, None] * logarithm(weight)
                if not ways[0].after and ways[0].clock not in self.general:
                    leaving[ways[0].source] = leaving[ways[0].source] + weight
        stays = resample.get("stays", self._stays()) if model.discrete else self.time
        for state, total in leaving.items():
            if model.discrete:
                staying = np.where(total < 1 + SUM_TOLERANCE, np.maximum(1 - total, 0), np.nan)
                yield stays[..., state, None] * logarithm(staying)
            else:
                yield -self.time[state] * total

    def _of_clocks(self, values: Values, resample: Resample) -> Iterator[Number]:
        """The terms of the general laws."""
        for k, (_, law, durations) in enumerate(self.spells):
            if is_smooth(own := law.bind(values, FLOATS)):
                yield durations.total(own, resample.get(("spells", k)))
        for state, (cut, entered) in self.waits.items():
            ways = [self.model.transitions[number] for number in self.model.leaving[state]]
            laws = [(values.weight(w), w.after.bind(values, FLOATS)) for w in ways if w.after]
            weights = resample.get(("waits", state), cut.counts)
            for ages, counts in ((cut.cut, weights), (entered.cut, -entered.counts)):
                if len(ages):
                    survival = sum(share * law.survival(ages) for share, law in laws)
                    yield (counts * logarithm(survival)).sum(-1)


def is_smooth(law: Law) -> bool:
    """Whether its likelihood has a rounded peak: no fixed delay, and no edge."""
    return law.discrete or not (len(law.atoms()) or any(np.any(each > 0) for each in law.corners()))


def steps_of(model: Model, log: ReadLog) -> np.ndarray:
    """The time from each row to the next, which in discrete time is whole steps."""
    lengths = log.history.lengths
    if model.discrete and np.any(is_broken := np.abs(lengths - lengths.round()) > 1e-6):
        place = log.place(int(is_broken.argmax()) + 1)
        raise ModelError(f"{place}in discrete time, times are whole steps")
    return lengths.round() if model.discrete else lengths


def _ages(log: ReadLog, runs: np.ndarray, ends: np.ndarray) -> _Ages:
    """Of the spells that end in the watch. A clock ages in the rows `runs`, up to one of `ends`."""
    rows, spell, watched = np.flatnonzero(ends), np.cumsum(ends) - ends, log.history.watched
    lengths = log.history.lengths * runs
    at_end, at_entry = (
        np.bincount(spell, each, len(rows) + 1)[: len(rows)]
        for each in (lengths, lengths * ~watched)
    )
    return _Ages(at_end[watched[rows]], at_entry[watched[rows]], rows[watched[rows]])
