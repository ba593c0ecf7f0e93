"""What a log says about a diagram: how often each move was made, and for how long each clock ran.

The likelihood is a product. A rate r gives r^moves·exp(−r·time), a branch its probability, and each
spell of a clock its density if it ran out, or else its survival.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, unknown
from rpgt.estimation.likelihood import Durations, logarithm
from rpgt.formats.logs import Log
from rpgt.laws.law import Law
from rpgt.laws.named import Exponential
from rpgt.model.definition import Model, Transition
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, Number

_STAY, _END = -2, -1  # in place of a move: a row that changes nothing, and the end of a watch
_PROBLEMS = 10


class Exposure:
    """Attributes:
    moves: each set of transitions that look alike in a log; `counts` has how often it was made.
    time: spent in each state.
    spells: each general law with its durations, and what the diagram calls it.
    """

    def __init__(self, model: Model, log: Log) -> None:
        """Match the rows to states and moves, and add up the clocks' ages."""
        self.model = model
        self.general = {c for c, law in model.laws.items() if not isinstance(law, Exponential)}
        states, last = _numbered(model, log), np.append(log.units[1:] != log.units[:-1], True)
        lengths = np.where(last, 0, np.diff(log.times, append=0))
        if model.discrete and np.any(lengths % 1):
            raise ModelError(
                f"{log.places[int(np.argmax(lengths % 1)) + 1]}in discrete time, times are whole "
                "steps"
            )
        made = self._moves(log, states, last)
        self.counts = np.bincount(made[made >= 0], minlength=len(self.moves)).astype(float)
        self.time = np.bincount(states, lengths, len(model.states))
        self.spells: list[tuple[str, Law, Durations]] = []
        self.waits: dict[
            int, np.ndarray
        ] = {}  # cut short, in the states whose way out is drawn first
        first = [model.transitions[each[0]] for each in self.moves]
        for clock in sorted(self.general):
            held, runs = (
                np.array([clock in each for each in kind])[states]
                for kind in (model.held, model.running)
            )
            kept = np.array([clock in model.carried(each) for each in first] + [True, False])[made]
            fired = np.array([each.clock == clock for each in first] + [False, False])[made]
            self._add(
                f"clock {clock}",
                model.laws[clock],
                log,
                *_spells(lengths * runs, held & ~kept),
                fired,
            )
        for state in filter(model.is_semi_markov, range(len(model.states))):
            ages, ends = _spells(lengths * (states == state), (states == state) & (made != _STAY))
            self.waits[state] = ages[(made[ends] == _END) & (ages > 0)]
            for index, each in enumerate(first):
                if each.source == state and each.after:
                    own = made[ends] == index
                    self._add(
                        model.place("transition", self.moves[index][0]),
                        each.after,
                        log,
                        ages[own],
                        ends[own],
                        made == index,
                    )

    def _add(
        self, name: str, law: Law, log: Log, ages: np.ndarray, ends: np.ndarray, fired: np.ndarray
    ) -> None:
        ended = fired[ends]
        if np.any(at_once := ended & (ages == 0)):
            place = log.places[ends[at_once.argmax()] + 1]
            raise ModelError(
                f"{place}{name} ends after no time at all. Give the times more finely."
            )
        if ages.any():
            self.spells.append(
                (name, law, Durations(ages[ended], ages[~ended & (ages > 0)], np.empty(0)))
            )

    def _leaves_no_trace(self, each: Transition) -> bool:
        kept = self.model.held[each.source] & self.general <= self.model.carried(each)
        return each.source == each.target and kept and not each.after

    def _moves(self, log: Log, states: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Which of `moves` follows each row."""
        model, size = self.model, len(self.model.states)
        between = defaultdict(list)
        for number, each in enumerate(model.transitions):
            if not self._leaves_no_trace(each):
                between[each.source, each.target].append(number)
        self.moves, index = list(between.values()), {ends: k for k, ends in enumerate(between)}
        following = np.roll(states, -1)
        ending = last | (np.roll(last, -1) & (states == following))
        pairs, rows, back = np.unique(
            np.where(ending, -1, states * size + following), return_index=True, return_inverse=True
        )
        made, problems = np.full(len(pairs), _END), {}
        for k, (source, target) in enumerate(zip(*np.divmod(pairs, size), strict=True)):
            if source < 0:
                continue
            ways = [model.transitions[number] for number in between.get((source, target), ())]
            made[k] = index.get((source, target), _STAY)
            route = f"{model.states[source].name!r} → {model.states[target].name!r}"
            timed = any(each.after or each.clock in self.general for each in ways)
            if not ways and source != target:
                problems[rows[k]] = f"the diagram has no move {route}"
            elif len(ways) > 1 and (
                timed or len({model.carried(each) & self.general for each in ways}) > 1
            ):
                problems[rows[k]] = (
                    f"the log cannot tell which transition {route} was taken. Give each a state of "
                    "its own."
                )
        if problems:
            raise ModelError(
                *(log.places[row + 1] + problems[row] for row in sorted(problems)[:_PROBLEMS])
            )
        return made[back]

    def _weight(self, values: Values, number: int) -> Number:
        each = self.model.transitions[number]
        by_rate = each.clock and each.clock not in self.general
        return values.weight(each) * (values.law(each.clock or "").values["rate"] if by_rate else 1)

    def resample(self, count: int, random: np.random.Generator) -> dict[Any, np.ndarray]:
        """A random weight of mean 1 on each move, step and spell."""
        weights: dict[Any, np.ndarray] = {
            k: random.gamma(n, size=(count, 1)) / n for k, n in enumerate(self.counts) if n
        }
        for state, steps in enumerate(self._stays() if self.model.discrete else ()):
            weights["stay", state] = random.gamma(steps, size=(count, 1)) / max(steps, 1)
        for k, (_, _, durations) in enumerate(self.spells):
            for part in (0, 1):
                weights["spell", k, part] = random.standard_exponential(
                    (count, len(durations[part]))
                )
        return weights

    def _stays(self) -> np.ndarray:
        sources = [self.model.transitions[each[0]].source for each in self.moves]
        return np.maximum(self.time - np.bincount(sources, self.counts, len(self.time)), 0)

    def terms(self, given: Mapping[str, Number]) -> Iterator[tuple[Any, Number]]:
        """The parts of the log-likelihood, each with the key of its weight in a resample."""
        model, values = self.model, Values(self.model, FLOATS, given)
        leaving: dict[int, Number] = defaultdict(float)
        for k, numbers in enumerate(self.moves):
            each = model.transitions[numbers[0]]
            if self.time[each.source] or self.counts[k]:
                yield k, self.counts[k] * logarithm(sum(self._weight(values, n) for n in numbers))
                for number in numbers:
                    if not each.after and model.transitions[number].clock not in self.general:
                        leaving[each.source] = leaving[each.source] + self._weight(values, number)
        stays = self._stays()
        for state, total in leaving.items():
            if not model.discrete:
                yield None, -self.time[state] * total
            elif stays[state]:
                yield ("stay", state), stays[state] * logarithm(1 - total)
        for k, (_, law, durations) in enumerate(self.spells):
            if is_smooth(own := law.bind(values, FLOATS)):
                for part, term in enumerate(durations.terms(own)[:2]):
                    yield ("spell", k, part), term
        for state, ages in self.waits.items():
            ways = [model.transitions[number] for number in model.leaving[state]]
            yield (
                None,
                logarithm(
                    sum(
                        values.weight(w) * w.after.bind(values, FLOATS).survival(ages)
                        for w in ways
                        if w.after
                    )
                ),
            )


def is_smooth(law: Law) -> bool:
    """Whether its likelihood has a rounded peak: no fixed delay, and no edge."""
    return law.discrete or not (len(law.atoms()) or any(np.any(each > 0) for each in law.corners()))


def _spells(lengths: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The time that was run up to each end since the one before, and the rows of those ends."""
    rows = np.flatnonzero(ends)
    return np.bincount(np.cumsum(ends) - ends, lengths, len(rows) + 1)[: len(rows)], rows


def _numbered(model: Model, log: Log) -> np.ndarray:
    """Each row's state, known by its name or its label, in any letter case if that is clear."""

    def plain(name: object) -> str:
        return str(name).replace(" ", "").casefold().removesuffix(".0")

    alike = defaultdict(set)
    for number, state in enumerate(model.states):
        for name in (state.name, *filter(None, [state.label])):
            alike[plain(name)].add(number)
    exact, numbers = {str(name): number for name, number in model.numbers.items()}, {}
    for name in dict.fromkeys(log.states):
        if str(name) not in exact and len(alike[plain(name)]) != 1:
            raise ModelError(
                log.places[log.states.index(name)] + unknown("state", name, model.numbers)
            )
        numbers[name] = exact.get(str(name), min(alike[plain(name)], default=0))
    return np.array([numbers[name] for name in log.states])
