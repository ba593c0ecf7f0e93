"""Late times under a calendar that has settled, by repeating it.

If the calendar has the period P, and all else has been forgotten, then for a span S of many periods

    reward(t + S) = ρ·reward(t),

where ρ is the probability of not failing within S; or 1, if a failure ends nothing. So the methods
are asked for the same hours of the calendar near S and near 2S, and the totals are geometric sums.

That it has settled is checked twice: the two must agree, and their sum for ever must give the
long-run rates or the MTSF of the kernel, which no slow change can escape. Otherwise S is doubled.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import networkx as nx
import numpy as np

from rpgt.core.errors import ConvergenceError, LimitError
from rpgt.laws.profiles import age_at
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.embedded import embed
from rpgt.time_dependent.contract import (
    ALIVE,
    FAILING,
    NOW,
    OVERLAP_TOLERANCE,
    SIMULTANEOUS,
    TOLERANCE,
    TOTAL,
    Question,
    Solved,
)
from rpgt.time_dependent.renewal.method import failure_time_of, long_run_rates

NAME = "repeated"
_MANY_PERIODS = 2000  # fewer are followed one by one
_FEWEST_SPANS = 8  # up to the last time, or repeating would not pay
_ALL_ENDED = 1e-10  # the survival of every clock at the end of the first span
_AIM = 0.1  # of the tolerance, as a relative error

Answer = tuple[Solved, list[str]]


def by_repeating(question: Question, ask: Callable[[Question], Answer]) -> Answer | None:
    """None if there is no calendar, or it has not settled well before the last time."""
    times, period = question.times, period_of(question)
    if not period or times[-1] < _MANY_PERIODS * period:
        return None
    span = period * math.ceil(
        max(age_at(law, _ALL_ENDED) for law in question.laws.values()) / period + 1
    )
    aim, for_ever = _AIM * (OVERLAP_TOLERANCE if question.overlaps else TOLERANCE), None
    while _FEWEST_SPANS * span <= times[-1]:
        late = times > 2 * span + period
        hours = np.maximum(times[late] - period * (times[late] * (1 + SIMULTANEOUS) // period), 0)
        asked = np.concatenate([times[~late], span + hours, 2 * span + hours])
        distinct, back = np.unique(asked, return_inverse=True)
        try:
            for_ever = _for_ever(question) if for_ever is None else for_ever
        except (LimitError, ConvergenceError):
            return None
        found, names = ask(question._replace(times=distinct))
        parts = (np.split(each[back], [len(times) - len(hours), len(times)]) for each in found)
        early, first, second = (Solved(*each) for each in zip(*parts, strict=True))
        spans = (times[late] - hours) / span - 1
        later, doubt = _repeated(question, first, second, spans, span, for_ever)
        if doubt < aim:
            return Solved(*map(np.concatenate, zip(early, later, strict=True))), [*names, NAME]
        span *= 2
    return None


def period_of(question: Question) -> float:
    """The longest period with which fixed delays set each other going; 0 if none do.

    The graph has an arrow of no length where a delay runs on, and one of its length where it ends
    and another starts. A period divides the length of every cycle.
    """
    process, graph = question.process, nx.MultiDiGraph()
    fixed = {c: Fraction(f"{law.mean():.15g}") for c, law in question.laws.items() if law.fixed}
    for moves in process.moves if fixed else ():
        for move in (m for m in moves if not any(map(question.ends_in, m[:2]))):
            for clock in fixed.keys() & move.kept:
                graph.add_edge((move.source, clock), (move.target, clock), length=0)
            if move.clock in fixed:
                for clock in fixed.keys() & (process.held(move.target) - move.kept):
                    ends = (move.source, move.clock), (move.target, clock)
                    graph.add_edge(*ends, length=fixed[move.clock])
    periods, ticks = [0], math.lcm(*(each.denominator for each in fixed.values()))
    for part in map(graph.subgraph, nx.strongly_connected_components(graph)):
        dates = nx.single_source_dijkstra_path_length(part, min(part), weight="length")
        gaps = (dates[i] + length - dates[j] for i, j, length in part.edges(data="length"))
        periods.append(math.gcd(*(int(gap * ticks) for gap in gaps)))
    period = max(periods) / ticks
    return period if fixed and period * _MANY_PERIODS > min(fixed.values()) else 0.0


def _for_ever(question: Question) -> np.ndarray:
    """The MTSF alone, or each reward's long-run rate."""
    chain = embed(question.process, question.until_failure)
    if question.until_failure:
        return np.array([failure_time_of(chain)])
    return long_run_rates(chain, question.rewards)


def _repeated(
    question: Question,
    first: Solved,
    second: Solved,
    spans: np.ndarray,
    span: float,
    for_ever: np.ndarray,
) -> tuple[Solved, float]:
    """The values so many `spans` after the first, and how far they are from having settled."""
    gained = second.values[:, TOTAL] - first.values[:, TOTAL]
    loss = np.clip(gained[:, FAILING] / np.maximum(first.values[:, NOW, ALIVE], TINY), TINY, 0.5)
    decay = (spans * np.log1p(-loss))[:, None]
    if question.until_failure:
        mtsf = first.values[:, TOTAL, ALIVE] + gained[:, ALIVE] / loss
        of_sums = np.abs(mtsf / for_ever - 1)[:, None]
    else:
        of_sums = np.abs(gained / span - for_ever) / np.maximum(for_ever, TINY)
    change = np.abs(second.values[:, NOW] / (1 - loss[:, None]) - first.values[:, NOW])
    noise = first.errors[:, NOW] + second.errors[:, NOW]
    shares = question.rewards.is_share
    of_shares = (change - noise)[:, shares] / np.maximum(second.values[:, NOW, shares], TINY)
    now = second.values[:, NOW] / (1 - loss[:, None]) * np.exp(decay)
    added = gained * -np.expm1(decay) / loss[:, None]
    # An error in the loss is one in the exponent, so it grows with that.
    doubt = of_sums + (second.errors[:, TOTAL] / np.maximum(second.values[:, TOTAL], TINY))
    in_exponent = doubt[:, [FAILING]] * -decay * now
    errors = [
        (change + noise) * np.exp(decay) + in_exponent,
        first.errors[:, TOTAL] + 2 * doubt * added,
    ]
    values = np.stack([now, first.values[:, TOTAL] + added], axis=1)
    return Solved(values, np.stack(errors, axis=1)), max(of_sums.max(), of_shares.max())
