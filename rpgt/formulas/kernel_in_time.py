"""The kernel as a paper derives it: q(i,j)(t) and R(i)(t) first, and then their integrals.

Each p, μ and n of the notation is the integral of one function of time. The total rate out of a
state is named Λ, so that the formulas stay short.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from rpgt.core.errors import ModelError
from rpgt.formulas.closed_forms import both_chains, with_general_clocks
from rpgt.formulas.derivation_steps import Groundwork, Step
from rpgt.formulas.passages import Passages
from rpgt.formulas.period_integrals import TIME, density, has_overlap, period_in_time, survival
from rpgt.formulas.special_cases import at_own_rates
from rpgt.laws.law import Law
from rpgt.laws.mixtures import Mixture
from rpgt.laws.named import Gamma, General
from rpgt.laws.symbolic_transforms import general_mean, transform_at
from rpgt.numerics.arithmetic import summed
from rpgt.numerics.symbolic import lowest_terms, sympy
from rpgt.regeneration.process import Move, Process, build_process
from rpgt.regeneration.regions import Regions
from rpgt.regeneration.symbolic_regions import divided_differences, leaving_matrix, newton_basis
from rpgt.regeneration.without_numbers import symbolic_values

_MOST_NODES = 8  # that one clock runs through
_STEEPEST = 1000  # shape of a gamma law
_LONGEST_SHOWN = 150  # operations, of a formula that only the solver gives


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


class KernelInTime:
    """`integrals` by the notation's symbol, the `totals` Λ, and the `laws` that have a symbol.

    `overlapped` has the nodes whose periods have overlapping clocks.
    """

    def __init__(self, ground: Groundwork) -> None:
        """Work out the periods of both chains, wherever the model has a process in symbols."""
        self.ground, self.notation = ground, ground.notation
        self.values = at_own_rates(symbolic_values(ground.pruned, ground.keep))
        in_symbols = self._in_symbols()
        self.process = in_symbols or ground.chain.process
        self.totals: list[Step] = []
        self.laws: dict[str, Law] = {}
        self.integrals = dict.fromkeys(self.notation.meanings, Integral())
        self.overlapped = [
            node for node in ground.chain.periods if has_overlap(ground.chain.regions, node)
        ]
        if in_symbols:
            for node, stopped in dict.fromkeys(each[:2] for each in self.notation.stays.values()):
                self.integrals |= dict(self._of_period(node, stopped))
        self._add_solvers_formulas()

    def _in_symbols(self) -> Process | None:
        """With every clock general, unless that would change which states are regenerative."""
        ground = self.ground
        general = symbolic_values(with_general_clocks(ground.pruned), ground.keep)
        for values in (at_own_rates(general), self.values):
            with suppress(ModelError):  # a calendar may be known only in numbers
                if _shape(process := build_process(values)) == _shape(ground.chain.process):
                    return process
        return None

    def _law(self, clock: str) -> Law:
        """The model's own. The stages of a calendar are known only to the process."""
        is_own = clock in self.values.model.laws
        return (self.values if is_own else self.process.values).law(clock)

    def _add_solvers_formulas(self) -> None:
        """Where there is no way by functions of time, the solver may yet have a closed form."""
        lacking = [s for s, e in self.integrals.items() if e.named is None and e.general is None]
        if not lacking:
            return
        starts = (self.notation.chain.start, self.notation.failure_free.start)
        meanings = {}
        if not self.process.overlaps:
            with suppress(ModelError):
                meanings = Passages(*both_chains(self.values), self.values).meanings
        for symbols, stop in zip(starts, (False, True), strict=True):
            destination = Regions(self.process, stop).destination
            for node, symbol in symbols.items():
                shares = (p for k, p in self.process.start.items() if destination(k) == node)
                meanings[symbol] = sum(shares)
        for symbol in (each for each in lacking if each in meanings):
            formula = lowest_terms(meanings[symbol])
            if sympy.count_ops(formula) <= _LONGEST_SHOWN or not self.ground.numeric:
                self.integrals[symbol] = self.integrals[symbol]._replace(named=formula)

    def _of_period(self, node: int, stopped: bool) -> Iterator[tuple[Any, Integral]]:
        """The integral behind each symbol of one period."""
        regions, certain = Regions(self.process, stopped), self.notation.certainties()
        if has_overlap(regions, node):
            kinds = self._under_overlap(node, regions)
        elif self.process.clocks[node]:
            kinds = self._under_clocks(node, regions)
        else:
            kinds = self._without_clocks(node)
        branches = self._whole_branches(regions.onward(node))
        for symbol, passage in self.notation.passages.items():
            if (passage.start, passage.stopped) == (node, stopped):
                made = (each and _made(each, passage.moves) for each in kinds)
                found = Integral(*(each and each.xreplace(branches) for each in made))
                if symbol in certain:
                    found = found._replace(general=sympy.S.One, named=sympy.S.One)
                yield symbol, found
        for symbol, stay in self.notation.stays.items():
            if stay[:2] == (node, stopped):
                yield symbol, Integral(*(e and _shortest(e.time[stay[2]]) for e in kinds[:3]))

    def _whole_branches(self, nodes: list[int]) -> dict[Any, Any]:
        """The sums such as a + b that are 1, since they hold all the branches of a clock."""
        sums = summed(
            ((node, move.clock), move.weight)
            for node in nodes
            for move in self.process.moves[node]
            if move.clock
        )
        return {each: sympy.S.One for each in map(sympy.S, sums.values()) if each.is_Add}

    def _under_overlap(self, start: int, regions: Regions) -> list[Amounts | None]:
        """Only the functions of time have formulas, and only if the moves are bounded in number."""
        if (found := period_in_time(regions, start, self._total)) is None:
            return [None] * 4
        clocks = (clock for node in found.present for clock in self.process.held(node))
        self.laws |= {clock: self._law(clock) for clock in sorted(clocks)}
        moves = {
            m: m.weight * (found.fired[node, m.clock] if m.clock else present)
            for node, present in found.present.items()
            for m in self.process.moves[node]
        }
        return [Amounts(found.present, moves), None, None, None]

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        """Each parameter in those that follow no other."""
        formulas = symbolic_values(self.ground.pruned).parameters
        return {sympy.Symbol(name): each for name, each in formulas.items()}

    def _total(self, node: int) -> Any:
        """The total rate out of a node, by name if it is a sum."""
        total = sympy.expand(sum(m.weight for m in self.process.moves[node] if not m.clock))
        if not total.is_Add:
            return total
        if (whole := sympy.expand(total.xreplace(self._derived))).is_Atom:
            return whole  # aλ + bλ is λ, and p² + 2pq + q² is 1
        for step in self.totals:
            if step.forms[0] == total:
                return step.symbol
        symbol = self.notation.name("Λ", node)
        assert self.values.equal_rates is not None
        point: Any = self.values.equal_rates.point
        point[symbol] = total.xreplace(point)
        self.totals.append(self.ground.step(symbol, total))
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
        self.laws |= {clock: self._law(clock) for clock in clocks}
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
        named = None
        if not _is_steep(law := self.laws[clocks[0]]):
            with suppress(ModelError):
                named = integrals(law, times_t=False)
        return [
            in_time,
            integrals(General(), times_t=False),
            named,
            integrals(General(), times_t=True),
        ]


def _is_steep(law: Law) -> bool:
    """Whether its transform has a power that exact arithmetic would take minutes over."""
    if isinstance(law, Mixture):
        return any(_is_steep(part) for _, part in law.parts())
    shape = sympy.S(law.values.get("shape", 1) if isinstance(law, Gamma) else 1)
    return bool(shape.is_number and shape > _STEEPEST)


def _shape(process: Process) -> list[Any]:
    moves = [sorted((m.target, m.carries) for m in each) for each in process.moves]
    return [process.names, moves]


def _made(amounts: Amounts, moves: list[Move]) -> Any:
    """How often these moves are made. Their weights may be numbers, and ours are symbols."""
    wanted = {(*move[:2], move.made, move.carries) for move in moves}
    own = (each for m, each in amounts.moves.items() if (*m[:2], m.made, m.carries) in wanted)
    return _shortest(sum(own))


@lru_cache(maxsize=1024)
def _shortest(formula: Any) -> Any:
    """The formula as it stands or in lowest terms, whichever is easier to read."""
    formula = sympy.S(formula)
    if formula.has(sympy.Integral):
        return formula
    other = sympy.factor_terms(formula) if formula.has(TIME) else lowest_terms(formula)
    # A fraction within a fraction is harder to read than its length says.
    nested = any(
        sympy.denom(term) != 1
        for part in formula.args
        for each in part.atoms(sympy.Add)
        for term in each.args
    )
    is_shorter = sympy.count_ops(formula) * (1 + nested) <= sympy.count_ops(other)
    return _without_double_negative(formula if is_shorter else other)


def _without_double_negative(formula: Any) -> Any:
    """(1 − a)(1 − x) rather than (a − 1)(x − 1), and a(c − b) rather than −a(b − c)."""
    if formula.is_Add:
        return sympy.Add(*map(_without_double_negative, formula.args))
    if not formula.is_Mul:
        return formula
    sign, rest = formula.as_coeff_Mul()
    factors, complements = list(sympy.Mul.make_args(rest)), []
    for index, factor in enumerate(factors):
        if factor.is_Add and len(factor.args) == 2 and abs(factor.args[0]) == 1:
            complements.append(index)
            if factor.args[0] == -1:
                factors[index], sign = -factor, -sign
    for index, factor in enumerate(factors):
        has_minus = factor.is_Add and any(each.could_extract_minus_sign() for each in factor.args)
        if sign < 0 and has_minus and index not in complements:
            factors[index], sign = -factor, -sign
    return sympy.Mul(sign, *factors)
