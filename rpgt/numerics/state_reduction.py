"""State reduction without subtraction, for any kind of number.

Each state has a row of weights towards other states. A row may be scaled freely, so rates serve
as well as probabilities. Taking state k away sends what entered it on to where it leads:

    w(i,j) += w(i,k) · w(k,j) / escape(k),        escape(k) = Σ_{j ≠ k} w(k,j)

The escape is a sum, never 1 − p(k,k), so no digit is lost. Keys that are text are rewards: they
are carried along like weights, but are not ways out.

W. K. Grassmann, M. I. Taksar and D. P. Heyman, "Regenerative analysis and steady state
distributions for Markov chains", Operations Research 33(5), 1985, 1107-1116.
"""

import heapq
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from rpgt.numerics.arithmetic import Number, product, total

Row = dict[Any, Number]
Rows = Mapping[int, Row]
Structure = tuple[tuple[int, tuple[int, ...]], ...]
# The states in the order of their reduction, each with those that lead into it by then.
Plan = tuple[tuple[int, tuple[int, ...]], ...]


class Scheme(NamedTuple):
    """How a kind of number takes `entering / escape` into a row, and tidies the row after."""

    share: Callable[[Row, Number, Number], Number]
    tidy: Callable[[Row], None]


DIVISION = Scheme(lambda row, entering, escape: entering / escape, lambda row: None)


def structure_of(rows: Rows) -> Structure:
    return tuple((i, tuple(j for j in row if not isinstance(j, str))) for i, row in rows.items())


@lru_cache(maxsize=128)
def plan(structure: Structure, base: int, budget: float = math.inf) -> Plan | None:
    """The order that makes the least fill first; None if it takes over `budget` products."""
    after = {state: set(targets) - {state} for state, targets in structure}
    before: dict[int, set[int]] = {state: set() for state in after}
    for state, targets in after.items():
        for target in targets:
            before[target].add(state)

    def cost(state: int) -> tuple[int, int]:
        return len(before[state]) * len(after[state]), -state

    queue = sorted(cost(state) for state in after if state != base)
    steps = []
    while queue:
        entry = heapq.heappop(queue)
        state = -entry[1]
        if state not in after or entry != cost(state):
            continue
        if (budget := budget - entry[0]) < 0:
            return None
        sources, targets = before.pop(state), after.pop(state)
        for source in sources:
            after[source] |= targets
            after[source] -= {state, source}
        for target in targets:
            before[target] |= sources
            before[target] -= {state, target}
        for neighbour in (sources | targets) - {base}:
            heapq.heappush(queue, cost(neighbour))
        steps.append((state, tuple(sorted(sources))))
    return tuple(steps)


def reduce_states(
    rows: Rows, base: int, scheme: Scheme = DIVISION
) -> tuple[Row, list[tuple[int, Row]]]:
    """Take all but `base` away. Gives its row, and the shares by which each state was entered."""
    left = {i: {j: weight for j, weight in row.items() if j != i} for i, row in rows.items()}
    history = []
    for state, sources in plan(structure_of(rows), base) or ():
        row = left.pop(state)
        escape = total(weight for target, weight in row.items() if not isinstance(target, str))
        shares = {}
        for source in sources:
            into = left[source]
            share = shares[source] = scheme.share(into, into.pop(state), escape)
            for target, weight in row.items():
                if target != source:
                    term = share * weight
                    into[target] = into[target] + term if target in into else term
            scheme.tidy(into)
        history.append((state, shares))
    return left[base], history


def balance(rows: Rows, base: int) -> dict[int, Number]:
    """The x with x(base) = 1 at which each state is left as often as it is entered.

    Every state must lead to `base`. For rows of probabilities, x is the factor V(base, ·).
    """
    weights: dict[int, Number] = {base: 1}
    for state, shares in reversed(reduce_states(rows, base)[1]):
        weights[state] = total(product(weights[i], share) for i, share in shares.items())
    return weights
