"""The kernel as a paper derives it: q(i,j)(t) and R(i)(t) first, and then their integrals.

Each p, μ and n of the notation is the integral of one function of time. The total rate out of a
state is named Λ, so that the formulas stay short.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from rpgt.core.errors import ModelError
from rpgt.formulas.closed_forms import with_general_clocks
from rpgt.formulas.derivation_steps import DerivationSteps, Step
from rpgt.formulas.special_cases import at_own_rates
from rpgt.laws.law import Law
from rpgt.laws.named import General
from rpgt.laws.symbolic_transforms import general_mean, transform_at
from rpgt.numerics.symbolic import lowest_terms, sympy
from rpgt.regeneration.process import Move, Process, build_process
from rpgt.regeneration.regions import Regions
from rpgt.regeneration.symbolic_regions import divided_differences, leaving_matrix, newton_basis
from rpgt.regeneration.without_numbers import symbolic_values

TIME = sympy.Symbol("[t]")  # no parameter can have this name
_MOST_NODES = 8  # that one clock runs through


class Integral(NamedTuple):
    """One function of time and its integrals. Any of them is None if it has no formula."""

    function: Any = None
    general: Any = None  # under general laws
    named: Any = None  # under the model's own
    mean: Any = None  # of t times the function, under general laws


class Amounts(NamedTuple):
    """In one period: the time in each node, and how often each move is made."""

    time: dict[int, Any]
    moves: dict[Move, Any]


def density(clock: str, time: Any = TIME) -> Any:
    return sympy.Function(f"{clock}_density")(time)


def survival(clock: str, time: Any = TIME) -> Any:
    return sympy.Function(f"{clock}_survival")(time)


class KernelInTime:
    """`integrals` by the notation's symbol, the `totals` Λ, and the `laws` that have a symbol."""

    def __init__(self, steps: DerivationSteps) -> None:
        """Take every clock as general, unless that would change which states are regenerative."""
        self.steps, self.notation = steps, steps.notation
        self.values = at_own_rates(symbolic_values(steps.pruned))
        self.process = build_process(
            at_own_rates(symbolic_values(with_general_clocks(steps.pruned)))
        )
        if _shape(self.process) != _shape(steps.chain.process):
            self.process = build_process(self.values)
        self.totals: list[Step] = []
        self.laws: dict[str, Law] = {}
        self.integrals: dict[Any, Integral] = {}
        if not self.process.overlaps and _shape(self.process) == _shape(steps.chain.process):
            for prime, chain in (("", self.notation.chain), ("'", self.notation.failure_free)):
                for node in chain.periods:
                    self.integrals |= dict(self._of_period(node, prime))
        for symbol, forms, _ in steps.kernel:
            found = self.integrals.setdefault(symbol, Integral())
            if found.named is None and found.general is None and forms:
                self.integrals[symbol] = found._replace(named=forms[-1])

    def _of_period(self, node: int, prime: str) -> Iterator[tuple[Any, Integral]]:
        """The integral behind each symbol of one period."""
        notation, regions = self.notation, Regions(self.process, stop=bool(prime))
        period = (notation.failure_free if prime else notation.chain).periods[node]
        if not period.exits or (
            prime and not any("'" in str(each) for each in period.time.values())
        ):
            return
        kinds = (
            self._under_clocks(node, regions)
            if self.process.clocks[node]
            else self._without_clocks(node)
        )

        def integral(pick: Callable[[Amounts, Any], Any], key: Any) -> Integral:
            return Integral(*(each and _shortest(pick(each, key)) for each in kinds))

        def made(amounts: Amounts, moves: list[Move]) -> Any:
            return sum(amounts.moves[each] for each in moves)

        certain, all_moves = notation.certainties(), kinds[0].moves if kinds[0] else {}
        leaving = [move for move in all_moves if not regions.inside(move)]
        for target, symbol in period.exits.items():
            found = integral(made, [m for m in leaving if regions.destination(m.target) == target])
            if symbol in certain:
                found = found._replace(general=sympy.S.One, named=sympy.S.One)
            yield symbol, found
        for state, symbol in period.time.items():
            yield symbol, integral(lambda each, key: each.time[key], state)._replace(mean=None)
        for move, symbol in period.flows:
            if symbol.name.startswith("n"):
                same = [
                    m for m in all_moves if m[:2] == move[:2] and m.transition == move.transition
                ]
                yield symbol, integral(made, same)._replace(mean=None)

    def _total(self, node: int) -> Any:
        """The total rate out of a node, by name if it is a sum."""
        total = sympy.expand(sum(m.weight for m in self.process.moves[node] if not m.clock))
        if not total.is_Add:
            return total
        for step in self.totals:
            if step.forms[0] == total:
                return step.symbol
        symbol = self.notation.name("Λ", node)
        assert self.values.equal_rates is not None
        point: Any = self.values.equal_rates.point
        point[symbol] = total.xreplace(point)
        self.totals.append(self.steps.step(symbol, total))
        return symbol

    def _without_clocks(self, node: int) -> list[Amounts | None]:
        """A state that is left by rates, by a probability in each step, or by `after`."""
        model, moves = self.process.model, self.process.moves[node]
        short = int(model.exclusive)
        if model.is_semi_markov(self.process.states[node]):
            return self._by_after(node, short)
        total = self._total(node)
        if model.discrete:
            staying = lowest_terms(1 - total) if total.is_Number else 1 - total
            waiting, leaving = staying ** (TIME + short), staying ** (TIME + short - 1)
        else:
            waiting = leaving = sympy.exp(-total * TIME)
        mean = (1 - short * total) / total
        integrals = Amounts({node: mean}, {m: m.weight / total for m in moves})
        return [
            Amounts({node: waiting}, {m: m.weight * leaving for m in moves}),
            integrals,
            integrals,
            Amounts({node: 0}, {m: m.weight / total * mean for m in moves}),
        ]

    def _by_after(self, node: int, short: int) -> list[Amounts | None]:
        """Each transition's own time gets the symbol τ, with the indices of its ends."""
        names, labels = dict[Move, str](), self.notation.labels
        for move in self.process.moves[node]:
            name = f"τ_{labels[node]}_{labels[move.target]}"
            names[move] = name if name not in names.values() else f"{name}_{len(names)}"
            after = self.process.model.transitions[move.transition or 0].after
            assert after is not None
            self.laws[names[move]] = after.bind(self.values, self.values.arithmetic)

        def integrals(mean: Callable[[str], Any]) -> Amounts:
            return Amounts(
                {node: sum(m.weight * mean(n) for m, n in names.items()) - short},
                {m: m.weight for m in names},
            )

        try:
            named = integrals(
                lambda n: (
                    general_mean(n) if isinstance(self.laws[n], General) else self.laws[n].mean()
                )
            )
        except ModelError:
            named = None
        time = TIME + short
        return [
            Amounts(
                {node: sum(m.weight * survival(n, time) for m, n in names.items())},
                {m: m.weight * density(n, time) for m, n in names.items()},
            ),
            integrals(general_mean),
            named,
            Amounts({node: 0}, {m: m.weight * (general_mean(n) - short) for m, n in names.items()}),
        ]

    def _under_clocks(self, start: int, regions: Regions) -> list[Amounts | None]:
        """Each is a function of the matrix of rates, by Newton's interpolation."""
        process, nodes, clocks = self.process, regions.onward(start), self.process.clocks[start]
        self.laws |= {clock: self.values.law(clock) for clock in clocks}
        if len(nodes) > _MOST_NODES:
            return [None] * 4
        matrix = leaving_matrix(process, nodes, regions.inside)
        for row, node in enumerate(nodes):
            if not any(m.target == node and regions.inside(m) for m in process.moves[node]):
                matrix[row, row] = self._total(node)
        if (basis := newton_basis(matrix, self.values.equal_rates)) is None:
            return [None] * 4

        def row_of(term: Callable[[tuple[Any, ...]], Any]) -> dict[int, Any]:
            return {
                node: sum(term(roots) * vector[k] for roots, vector in basis)
                for k, node in enumerate(nodes)
            }

        def amounts(waited: dict[int, Any], fired: Callable[[int, str], Any]) -> Amounts:
            moves = (m for node in nodes for m in process.moves[node])
            return Amounts(
                waited,
                {
                    m: m.weight * (fired(m.source, m.clock) if m.clock else waited[m.source])
                    for m in moves
                },
            )

        def integrals(law: Law, times_t: bool) -> Amounts:
            """Over all time, under this law; with `times_t`, of t times each function."""
            g = divided_differences(lambda s, order: transform_at(clocks[0], law, s, order))

            def term(points: tuple[Any, ...]) -> Any:  # a factor t differentiates, by minus
                return (
                    -sum(g(*points[: k + 1], *points[k:]) for k in range(len(points)))
                    if times_t
                    else g(*points)
                )

            def waiting(points: tuple[Any, ...]) -> Any:
                if not times_t:
                    return -g(sympy.S.Zero, *points)
                return sum(
                    g(sympy.S.Zero, *points[: k + 1], *points[k:]) for k in range(len(points))
                )

            fired = row_of(term)
            return amounts(row_of(waiting), lambda node, _: fired[node])

        decay = divided_differences(lambda s, order: (-TIME) ** order * sympy.exp(-s * TIME))
        present, alive = row_of(lambda roots: decay(*roots)), sympy.prod(map(survival, clocks))
        in_time = amounts(
            {node: each * alive for node, each in present.items()},
            lambda node, c: present[node] * alive / survival(c) * density(c),
        )
        if len(clocks) > 1:
            return [in_time, None, None, None]
        try:
            named = integrals(self.laws[clocks[0]], times_t=False)
        except ModelError:
            named = None
        return [
            in_time,
            integrals(General(), times_t=False),
            named,
            integrals(General(), times_t=True),
        ]


def _shape(process: Process) -> list[Any]:
    moves = [sorted((m.target, m.carries) for m in each) for each in process.moves]
    return [process.names, moves]


@lru_cache(maxsize=1024)
def _shortest(formula: Any) -> Any:
    """The formula as it stands or in lowest terms, whichever is easier to read."""
    formula = sympy.S(formula)
    other = sympy.factor_terms(formula) if formula.has(TIME) else lowest_terms(formula)
    # A fraction within a fraction is harder to read than its length says.
    nested = any(
        sympy.denom(term) != 1
        for part in formula.args
        for each in part.atoms(sympy.Add)
        for term in each.args
    )
    best = formula if sympy.count_ops(formula) * (1 + nested) <= sympy.count_ops(other) else other
    if best.is_Mul and best.could_extract_minus_sign():  # a(c − b) rather than −a(b − c)
        for factor in (each for each in best.args if each.is_Add):
            return sympy.Mul(-best / factor, -factor)
    return best
