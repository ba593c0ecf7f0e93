"""`best_policy`: the best option in each state that has a choice."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, ModelError, listing, warn
from rpgt.core.results import Result, Table, display
from rpgt.decisions.iteration import best_rows, evaluated, value_of
from rpgt.decisions.markov_options import has_plain_moves, markov_options
from rpgt.decisions.options import options_of
from rpgt.engine.solver import solve
from rpgt.model.decisions.choices import named, under
from rpgt.model.decisions.discounting import is_linear
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE, measure_names, rewards
from rpgt.model.system import Diagram, System, model_of, system_of
from rpgt.numerics.expression import Expression, substituted
from rpgt.studies.precision import of_measure

_STATES_SHOWN = 40
_AGREEMENT = 1e-6  # between the iteration and the engine
_MANY_STATES = 1_000  # beyond, the engine would take far longer than the iteration
_AMPLIFICATION = 1e5  # of rounding, which still leaves ten digits


class BestPolicy(Result):
    """The best `policy`, state → option; the `value` of the `measure`; and the `system` under it.

    Attributes:
        losses: state → each other option → what the measure would lose if that option were always
            taken there, and the best ones elsewhere. It is 0 in a state that is never reached.
        losses_each_time: the same, if it were taken just once; infinite if the loss is for good.
        ties: state → the options that are as good as its own, where there are any.
    """

    def __init__(self, model: Model, measure: str, formula: Expression, minimize: bool) -> None:
        """Iterate, and then have the engine find the value, where that may give more digits."""
        self.model, self.measure, self.minimize = model, measure, minimize
        is_plain = has_plain_moves(model)
        options = (markov_options if is_plain else options_of)(model, measure, formula)
        sign = -1 if minimize else 1
        self._options = options._replace(earned=sign * options.earned)
        self._rows, worth, self._advantages = best_rows(self._options)
        self._best = value_of(options, worth)
        self._nodes = {model.states[state].name: node for node, state in enumerate(model.options)}
        places = (self._rows - options.firsts[:-1]).tolist()
        self._chosen = {
            state: own[place]
            for (state, own), place in zip(model.options.items(), places, strict=False)
        }
        self.policy: dict[Hashable, str] = named(model, self._chosen)
        self.value = found = options.constant + sign * self._best
        # Rounding grows by the number of moves that a discount lets count, and by cancellation.
        terms = abs(options.constant) + np.abs(worth.values).max()
        is_accurate = terms < _AMPLIFICATION * options.ends.min() * abs(found)
        if not (is_plain and is_accurate and len(model.states) > _MANY_STATES):
            self.value = solve(self.system, "elimination")[measure]
        doubt = abs(found - self.value)
        if doubt > _AGREEMENT * (
            abs(options.constant) + abs(self._best) + 1e-9 * np.abs(worth).max()
        ):
            warn(
                "the values that the options were judged by have lost digits, so a better policy "
                "may exist",
                AccuracyWarning,
            )

    @cached_property
    def system(self) -> System:
        return system_of(under(self.model, self._chosen))

    def _others(self, state: Hashable) -> Iterator[tuple[str, int]]:
        """Each option but the best, with its row."""
        node, options = self._nodes[state], self.model.options[self.model.number(state)]
        rows = range(*self._options.firsts[node : node + 2])
        return (
            (each, row) for each, row in zip(options, rows, strict=True) if row != self._rows[node]
        )

    def _each_time(self, row: int) -> float:
        if self._advantages.of_gain[row] < 0:
            return math.inf
        return max(-float(self._advantages.of_value[row] / self._options.begun[row]), 0.0) + 0.0

    def _always(self, state: Hashable, row: int) -> float:
        """The loss each time, times how often that is. So no two near values are subtracted."""
        policy, options = self._rows.copy(), self._options
        policy[self._nodes[state]] = row
        if self._each_time(row) == math.inf:
            return self._best - value_of(options, evaluated(options, policy, options.earned))
        lost = np.zeros(len(options.earned))
        lost[row] = self._each_time(row) * options.begun[row]
        return max(value_of(options, evaluated(options, policy, lost)), 0.0) + 0.0

    @cached_property
    def losses(self) -> Mapping[Hashable, dict[str, float]]:
        return _Losses(self)

    @cached_property
    def losses_each_time(self) -> dict[Hashable, dict[str, float]]:
        return {
            s: {each: self._each_time(row) for each, row in self._others(s)} for s in self.policy
        }

    @cached_property
    def ties(self) -> dict[Hashable, list[str]]:
        equal = {
            s: [o for o, loss in own.items() if not loss]
            for s, own in self.losses_each_time.items()
        }
        return {state: [self.policy[state], *others] for state, others in equal.items() if others}

    def tables(self) -> list[Table]:
        """A row for each other option, in the first states."""
        rows = [
            (
                str(state),
                self.policy[state],
                option,
                float(f"{loss:.7g}"),
                float(f"{self.losses_each_time[state][option]:.7g}"),
            )
            for state in itertools.islice(self.policy, _STATES_SHOWN)
            for option, loss in self.losses[state].items()
        ]
        notes = [
            f"The {'least' if self.minimize else 'greatest'} {self.measure} is {self.value:.10g}."
        ]
        if self.model.discount and self.measure == "profit":
            notes.append(f"That leaves out the discount, which counts in {PRESENT_VALUE}.")
        if len(self.policy) > _STATES_SHOWN:
            notes.append(f"These are the first {_STATES_SHOWN} of {len(self.policy):,} states.")
        if self.ties:
            said = (f"{' and '.join(own)} in {state}" for state, own in self.ties.items())
            notes.append(f"These options tie: {listing(said)}.")
        header = ("state", "best", "other", "loses if always", "loses each time")
        return [Table("Best policy", header, rows, " ".join(notes), keys=3)]

    @public
    def plot(self, ax: Any = None) -> Any:
        """What the other options would lose, as ranked bars. Gives the axes."""
        return display().plot_losses(self, ax)


class _Losses(Mapping[Hashable, dict[str, float]]):
    """Each state's are found when they are asked for, since each option takes a solution."""

    def __init__(self, best: BestPolicy) -> None:
        self._best, self._known = best, dict[Hashable, dict[str, float]]()

    def __getitem__(self, state: Hashable) -> dict[str, float]:
        if state not in self._known:
            others = self._best._others(state)
            self._known[state] = {each: self._best._always(state, row) for each, row in others}
        return self._known[state]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._best.policy)

    def __len__(self) -> int:
        return len(self._best.policy)

    def __repr__(self) -> str:
        return repr(dict(self))


@public
def best_policy(system: Diagram, measure: str = "profit", minimize: bool = False) -> BestPolicy:
    """The option to take in each state that has a choice, by policy iteration on the kernel.

    Args:
        measure: `present_value`, or any that is linear in the shares of time and the counts.

    >>> diagram = nx.MultiDiGraph(profit="100*availability - 30*rushes")
    >>> diagram.add_nodes_from([("up", {"up": True}), ("down", {"up": False})])
    >>> _ = diagram.add_edge("up", "down", rate=0.1)
    >>> _ = diagram.add_edge("down", "up", rate=1, choice="wait")
    >>> _ = diagram.add_edge("down", "up", rate=10, choice="rush", count="rushes")
    >>> best = rpgt.best_policy(diagram)
    >>> best.policy, round(best.value, 4), round(best.losses["down"]["wait"], 4)
    ({'down': 'rush'}, 96.0396, 5.1305)
    """
    model = model_of(system, with_choices=True)
    if not model.options:
        raise ModelError(
            "the model has no choice. Give the options of a state each a transition with choice: "
            f"its name. For the best parameters, use {hints.call('optimize')}."
        )
    if measure == PRESENT_VALUE and not model.discount:
        raise ModelError(f"{PRESENT_VALUE} needs the key discount, a rate such as discount: 1e-5")
    (measure,) = of_measure(model, measure).names
    formula = substituted(
        of_measure(model, "profit" if measure == PRESENT_VALUE else measure), model.formulas
    )
    others = set(measure_names(model)).difference(rewards(model))
    if formula.names & others or not is_linear(formula, rewards(model)):
        raise ModelError(
            f"{measure} is not linear in the shares of time and the counts, so its best policy "
            f"cannot be found state by state. Compare a few with {hints.option('policy')}."
        )
    return BestPolicy(model, measure, formula, minimize)
