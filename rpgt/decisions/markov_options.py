"""The options of a model that has only rates, or only probabilities per step.

Every state is then a regeneration point, and its period is one move. So the rows come straight from
the transitions, in arrays, which is many times faster than by the kernel.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from rpgt.decisions.options import Options, prices_of
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE, rewards
from rpgt.model.values import Values
from rpgt.numerics.expression import Expression


def has_plain_moves(model: Model) -> bool:
    return not model.all_laws and not model.exclusive


def _numbers(values: Values, expressions: Sequence[Expression | None]) -> np.ndarray:
    """1 where there is none. Few differ, so each of those is evaluated once."""
    texts = [each.text if each else "" for each in expressions]
    distinct = dict(zip(texts, expressions, strict=True))
    known = {text: values(each) if each else 1.0 for text, each in distinct.items()}
    return np.fromiter(map(known.__getitem__, texts), float, len(texts))


def _earnings(values: Values, prices: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """In each state in a unit of time, and by each transition."""
    model = values.model
    in_state, by_move = np.zeros(len(model.states)), np.zeros(len(model.transitions))
    for name, price in prices.items():
        reward = rewards(model)[name]
        worths = _numbers(values, [worth for _, worth in reward.states])
        in_state[[state for state, _ in reward.states]] += price * worths
        np.add.at(by_move, list(reward.transitions), price)
    return in_state, by_move


def _entries(model: Model, firsts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a transition and a row. `firsts` has each state's first row.

    A transition that names no option stands in all the rows of its state.
    """
    places = [
        own.index(each.choice) if each.choice and (own := model.options.get(each.source)) else -1
        for each in model.transitions
    ]
    sources, named = np.array([each.source for each in model.transitions]), np.array(places)
    widths = np.ones(len(model.states), int)
    widths[list(model.options)] = [*map(len, model.options.values())]
    copies = np.where(named < 0, widths[sources], 1)
    moves = np.repeat(np.arange(len(named)), copies)
    within = np.arange(len(moves)) - (np.cumsum(copies) - copies)[moves]
    return moves, (firsts[sources] + np.maximum(named, 0))[moves] + within


def markov_options(model: Model, measure: str, formula: Expression) -> Options:
    """As `options_of` gives them."""
    values, size, transitions = Values(model), len(model.states), model.transitions
    prices, constant = prices_of(values, formula)
    in_state, by_move = _earnings(values, prices)
    states = np.array([*model.options, *(s for s in range(size) if s not in model.options)])
    node_of, widths = np.argsort(states), np.ones(size, int)
    widths[: len(model.options)] = [*map(len, model.options.values())]
    firsts, nodes = np.append(0, np.cumsum(widths)), np.repeat(np.arange(size), widths)
    moves, rows = _entries(model, firsts[node_of])
    weights = _numbers(values, [each.prob for each in transitions])
    if not model.discrete:
        weights *= _numbers(values, [each.rate for each in transitions])
    weights, targets = weights[moves], node_of[[each.target for each in transitions]][moves]
    earned = in_state[states[nodes]] + np.bincount(rows, weights * by_move[moves], len(nodes))
    ending = 0.0
    if measure == PRESENT_VALUE and model.discount:
        ending = float(values(model.discount))
        if model.discrete:  # a move is paid for in the step that it ends, so only the rest fades
            weights, ending = weights / (1 + ending), ending / (1 + ending)
        constant /= ending
    leaving = np.bincount(rows, weights, len(nodes)) + ending
    time = 1 / np.where(leaving > 0, leaving, 1)
    onward = (targets != nodes[rows]) & (weights > 0)
    places = rows[onward].astype(np.int32), targets[onward].astype(np.int32)
    exits = csr_array(((weights * time[rows])[onward], places), (len(nodes), size))
    start, starts = np.zeros(size), values.starts()
    start[node_of[list(starts)]] = list(starts.values())
    begun = np.ones(len(nodes))
    return Options(firsts, exits, ending * time, earned * time, time, begun, start, constant, 0.0)
