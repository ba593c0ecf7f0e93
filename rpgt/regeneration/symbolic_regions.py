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
from rpgt.laws.named import Weibull
from rpgt.laws.symbolic_transforms import transform_at
from rpgt.model.values import EqualRates
from rpgt.numerics.symbolic import SYMBOLS, lowest_terms, sympy
from rpgt.regeneration.process import Move, Process, Sojourn


def symbolic_sojourn(process: Process, nodes: list[int], inside: Callable[[Move], bool]) -> Sojourn:
    """The sojourn from the first of `nodes`, which lasts while the moves made are `inside`."""
    start = nodes[0]
    if len(process.clocks[start]) > 1:
        return _weibull_race(process, start)
    (clock,) = process.clocks[start]
    basis = newton_basis(leaving_matrix(process, nodes, inside), process.values.equal_rates)
    if basis is None:
        raise ModelError(
            f"clock {clock} runs round a cycle among the states "
            f"{listing(process.names[n] for n in nodes)}. "
            "The kernel needs its transform at the roots of a polynomial that does not factor, "
            "so it has no closed form. Use solve, or a law made of phases, such as Erlang's."
        )
    law = process.values.law(clock)
    difference = divided_differences(lambda s, order: transform_at(clock, law, s, order))
    fired, time = sympy.zeros(1, len(nodes)), sympy.zeros(1, len(nodes))
    for roots, vector in basis:
        fired += difference(*roots) * vector
        time -= difference(sympy.S.Zero, *roots) * vector
    return Sojourn(
        dict(zip(nodes, map(lowest_terms, time), strict=True)),
        {(node, clock): lowest_terms(each) for node, each in zip(nodes, fired, strict=True)},
    )


def _weibull_race(process: Process, start: int) -> Sojourn:
    """Survivals exp(−rate·t^shape) of one shape multiply into another, and win by their rates."""
    clocks = process.clocks[start]
    laws = [process.values.law(clock) for clock in clocks]
    pairs = [law.shape_and_scale() for law in laws if isinstance(law, Weibull)]
    shapes = {sympy.S(shape) for shape, _ in pairs}
    if len(pairs) < len(laws) or len(shapes) > 1 or not all(m.clock for m in process.moves[start]):
        raise ModelError(
            f"state {process.names[start]!r}: the general clocks {listing(clocks)} race, and the "
            "probabilities of a race are integrals that no transform gives, so the kernel has no "
            "closed form. Use solve, Weibull laws of one shape, or laws made of phases."
        )
    (shape,) = shapes
    rates = [sympy.powdenest(sympy.S(scale) ** -shape, force=True) for _, scale in pairs]
    fired = {
        (start, clock): lowest_terms(rate / sum(rates))
        for clock, rate in zip(clocks, rates, strict=True)
    }
    return Sojourn({start: sympy.gamma(1 + 1 / shape) * sum(rates) ** (-1 / shape)}, fired)


def leaving_matrix(process: Process, nodes: list[int], inside: Callable[[Move], bool]) -> Any:
    """A = −Q among these nodes."""
    matrix = sympy.zeros(len(nodes))
    for row, node in enumerate(nodes):
        for move in process.moves[node]:
            if not move.clock:
                matrix[row, row] += move.weight
            if inside(move):
                matrix[row, nodes.index(move.target)] -= move.weight
    return matrix


def newton_basis(
    matrix: Any, equal_rates: EqualRates | None
) -> list[tuple[tuple[Any, ...], Any]] | None:
    """The first row of f(A) is the sum of f's difference at each set of roots, times its vector."""
    if (roots := _eigenvalues(matrix, equal_rates)) is None:
        return None
    vector, basis = sympy.eye(matrix.rows)[0, :], []
    for count, root in enumerate(roots, start=1):
        basis.append((tuple(roots[:count]), vector))
        vector = (vector * matrix - root * vector).applyfunc(lowest_terms)
    return basis


def divided_differences(derivative: Callable[[Any, int], Any]) -> Callable[..., Any]:
    """Those of a function, at points of which the equal ones stand side by side."""

    @cache
    def difference(*points: Any) -> Any:
        if points[0] == points[-1]:
            return derivative(points[0], len(points) - 1) / math.factorial(len(points) - 1)
        return (difference(*points[1:]) - difference(*points[:-1])) / (points[-1] - points[0])

    return difference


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
