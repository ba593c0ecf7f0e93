"""The relations solved by transforms, and the limits that give the measures.

The transform of A(i) = M(i) + Σ q(i,j)©A(j) is linear, so by Cramer's rule A*(s) = N(s)/D(s), with
D = det(I − q*) and N = Σ Ψ(j)·M*(j), where the Ψ are the cofactors of the start. The rows of q*(0)
sum to 1, so D(0) = 0, and l'Hôpital's rule gives lim s·A*(s) = N(0)/D′(0). There the Ψ are
the same whatever the start, and D′(0) = Σ Ψ(j)·μ(j).

In discrete time s = 0 becomes z = 1, and D′(0) becomes −D′(1).
"""

from typing import Any

from rpgt.engine.long_run import renewal_rows
from rpgt.formulas.derivation_steps import Groundwork, Step
from rpgt.formulas.ratios import Ratios, needed
from rpgt.formulas.recursive.determinants import Determinants
from rpgt.formulas.recursive.relations import Relation, failure_relations, transformed
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.embedded import EmbeddedChain


class Cramer:
    """One system of relations: its `steps`, which end in the `denominator`, and its cofactors."""

    def __init__(self, determinants: Determinants, start: dict[int, Any], prime: str) -> None:
        ground, self.determinants = determinants.ground, determinants
        self.denominator = sympy.Symbol(f"D({0 if prime else 1})[s]")
        whole = Step(self.denominator, (sympy.S(determinants.whole()),), None)
        self.cofactors, named = _named(determinants, start, f"Ψ{prime}", "[s]")
        wanted = [step.symbol for step in (whole, *named)]
        self.steps = needed([*determinants.steps, whole, *named], wanted)
        self._in_order = ground.in_order

    def numerator(self, number: int, relations: dict[int, Relation]) -> Step:
        terms = [
            self._in_order(sympy.Mul, [cofactor, transformed(relations[node].own)])
            for node, cofactor in self.cofactors.items()
        ]
        return Step(sympy.Symbol(f"N({number})[s]"), (self._in_order(sympy.Add, terms),), None)


def _named(
    determinants: Determinants, start: dict[int, Any], letter: str, at: str
) -> tuple[dict[int, Any], list[Step]]:
    """Each cofactor's symbol, or 1; and the steps that define them.

    Away from the start, Ψ(j) = Σ Ψ(i)·q(i,j), which is shorter where all those i come earlier.
    """
    ground, rows = determinants.ground, determinants.rows
    cofactors = determinants.cofactors(start)
    symbols: dict[int, Any] = {}
    steps = []
    for node, formula in cofactors.items():
        before = [i for i in cofactors if node in rows[i]]
        if node not in start and symbols.keys() >= set(before):
            terms = (ground.in_order(sympy.Mul, [symbols[i], rows[i][node]]) for i in before)
            formula = min(formula, ground.in_order(sympy.Add, terms), key=sympy.count_ops)
        if formula != 1:
            symbol = sympy.Symbol(f"{ground.notation.name(letter, node)}{at}")
            steps.append(determinants.define(symbol, formula))
        symbols[node] = sympy.S.One if formula == 1 else steps[-1].symbol
    return symbols, steps


class SolvedRelations(Ratios):
    """The ratios, with the cofactors at the origin for weights.

    Attributes:
        whole, failure_free: the systems in s. The second is None if the MTSF is 0 or infinite.
        weights: the steps that give the cofactors at the origin.
        is_absorbed: whether the system ends in one state, so that D(0) is not 0.
    """

    def __init__(self, ground: Groundwork) -> None:
        """Solve both systems, and take the limits."""
        super().__init__(ground)
        chain = self.notation.chain
        self.failure_free: Cramer | None = None
        self.before_failure = self._until_failure()
        in_s, at_zero = self._determinants(chain, "Δ")
        self.whole = Cramer(in_s, chain.start, "")
        self.is_absorbed = not ground.rows[ground.base]
        if self.is_absorbed:
            self.weights: list[Step] = []
            self.cycle = ground.step(sympy.Symbol("D(1)"), 1)
            self.measures = self._measures({ground.base: 1}, self.cycle.symbol, "")
            return
        first = next((node for node in chain.start if node in ground.rows), ground.base)
        weights, named = _named(at_zero, {first: 1}, "Ψ", "[0]")
        self.weights = needed([*at_zero.steps, *named], [step.symbol for step in named])
        slope = sympy.Symbol("D(1)['0]")
        self.cycle = ground.step(slope, self._length(chain, weights))
        self.measures = self._measures(weights, slope, "[0]")

    def _own_parts(self) -> list[Step]:
        return self.weights

    def _determinants(self, chain: EmbeddedChain, letter: str) -> tuple[Determinants, Determinants]:
        """Those of the transforms, and those of the probabilities."""
        numbers: dict[frozenset[int], int] = {}
        in_s, at_zero = (
            {i: {j: change(p) for j, p in row.items()} for i, row in chain.rows.items()}
            for change in (transformed, self._plain)
        )
        return (
            Determinants(self.ground, in_s, letter, "[s]", numbers),
            Determinants(self.ground, at_zero, letter, "[0]", numbers),
        )

    def _until_failure(self) -> list[Step]:
        """With φ** = N/D and N(0) = D(0), the MTSF is (D′(0) − N′(0))/D(0) = Σ Ψ(j)·μ(j)/D(0)."""
        chain = self.notation.failure_free
        if (rows := renewal_rows(chain)) is None or not chain.periods:
            return [self._mtsf(sympy.S.Zero if rows else sympy.oo)]
        in_s, at_zero = self._determinants(chain, "Δ'")
        self.failure_free = Cramer(in_s, chain.start, "'")
        self.failure_numerator = self.failure_free.numerator(0, failure_relations(self.notation))
        weights, named = _named(at_zero, chain.start, "Ψ'", "[0]")
        whole = at_zero.whole()
        top, bottom = sympy.Symbol("Θ()"), sympy.Symbol("D(0)[0]")
        steps = [
            *at_zero.steps,
            *named,
            self.ground.step(top, self._length(chain, weights)),
            self.ground.step(bottom, whole),
            self._mtsf(top / bottom),
        ]
        return needed(steps, [steps[-1].symbol])
