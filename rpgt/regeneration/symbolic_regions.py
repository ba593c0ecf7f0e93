"""A sojourn under one general clock, in terms of its transform.

With A = −Q, the clock fires with the probabilities g*(A), and the times are h(A) for
h(s) = (1 − g*(s))/s. Newton's interpolation at the eigenvalues of A gives any function of A from
divided differences. Equal eigenvalues make those derivatives, so there is never a 0/0.

N. J. Higham, Functions of Matrices: Theory and Computation, SIAM, 2008, chapter 1.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import networkx as nx

from rpgt.core.errors import ModelError, listing
from rpgt.laws.symbolic_transforms import transform_at
from rpgt.model.values import EqualRates
from rpgt.numerics.symbolic import SYMBOLS, lowest_terms, sympy
from rpgt.regeneration.process import Move, Process, Sojourn


def symbolic_sojourn(process: Process, nodes: list[int], inside: Callable[[Move], bool]) -> Sojourn:
    """The sojourn from the first of `nodes`, which lasts while the moves made are `inside`."""
    start = nodes[0]
    if len(process.clocks[start]) > 1:
        raise ModelError(
            f"state {process.names[start]!r}: the general clocks {listing(process.clocks[start])} "
            "race, and the probabilities of a race are integrals that no transform gives, so the "
            "kernel "
            "has no closed form. Use solve, or laws made of phases, such as Erlang's."
        )
    (clock,) = process.clocks[start]
    matrix = sympy.zeros(len(nodes))
    for row, node in enumerate(nodes):
        for move in process.moves[node]:
            if not move.clock:
                matrix[row, row] += move.weight
            if inside(move):
                matrix[row, nodes.index(move.target)] -= move.weight
    roots = _eigenvalues(matrix, process.values.equal_rates)
    if roots is None:
        raise ModelError(
            f"clock {clock} runs round a cycle among the states "
            f"{listing(process.names[n] for n in nodes)}. "
            "The kernel needs its transform at the roots of a polynomial that does not factor, "
            "so it has no closed form. Use solve, or a law made of phases, such as Erlang's."
        )

    @cache
    def difference(points: tuple[Any, ...]) -> Any:
        if points[0] == points[-1]:
            order = len(points) - 1
            return transform_at(
                clock, process.values.law(clock), points[0], order
            ) / math.factorial(order)
        return (difference(points[1:]) - difference(points[:-1])) / (points[-1] - points[0])

    vector = sympy.eye(len(nodes))[0, :]
    fired, time = 0 * vector, 0 * vector
    for count, root in enumerate(roots, start=1):
        fired += difference(tuple(roots[:count])) * vector
        time -= difference((sympy.S.Zero, *roots[:count])) * vector
        vector = (vector * matrix - root * vector).applyfunc(lowest_terms)
    return Sojourn(
        dict(zip(nodes, map(lowest_terms, time), strict=True)),
        {(node, clock): lowest_terms(each) for node, each in zip(nodes, fired, strict=True)},
    )


def _eigenvalues(matrix: Any, equal_rates: EqualRates | None) -> list[Any] | None:
    """Equal ones side by side, and 0 first and once; None if some have no real closed form."""
    variable, found = sympy.Dummy(), []
    graph = nx.DiGraph((i, j) for i, j in matrix.todok())
    graph.add_nodes_from(range(matrix.rows))
    for part in sorted(map(sorted, nx.strongly_connected_components(graph))):
        if len(part) == 1:
            found.append(matrix[part[0], part[0]])
            continue
        polynomial = (variable * sympy.eye(len(part)) - matrix[part, part]).det(method="berkowitz")
        for factor, power in sympy.factor_list(sympy.numer(lowest_terms(polynomial)))[1]:
            match sympy.Poly(factor, variable).all_coeffs():
                case [a, b]:
                    found += [-b / a] * power
                case [a, b, c] if len(part) == 2:  # two states always have real roots
                    root = sympy.sqrt(sympy.expand(b**2 - 4 * a * c))
                    found += [(-b - root) / (2 * a), (-b + root) / (2 * a)]
                case [_, _, _, *_]:
                    return None
    distinct: list[list[Any]] = []
    for root in found:
        group = next((each for each in distinct if _are_equal(each[0], root, equal_rates)), None)
        if group is None:
            distinct.append([root])
        else:
            group.append(group[0])
    nonzero = [group for group in distinct if not SYMBOLS.is_zero(group[0])]
    # A generator's eigenvalue 0 needs no derivative, however often it occurs.
    zero = [sympy.S.Zero] if len(nonzero) < len(distinct) else []
    return zero + [root for group in nonzero for root in group]


def _are_equal(first: Any, second: Any, equal_rates: EqualRates | None) -> bool:
    if SYMBOLS.is_zero(first - second):
        return True
    if equal_rates is None or first.xreplace(equal_rates.point) == 0:  # an absent transition
        return False
    if equal := SYMBOLS.is_zero((first - second).xreplace(equal_rates.point)):
        equal_rates.found.append((first, second))
    return equal
