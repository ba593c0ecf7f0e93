"""The recursive relations: each quantity from a state, by what follows its next regeneration."""

from typing import Any, NamedTuple

from rpgt.formulas.notation import Notation
from rpgt.model.measures import Reward
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.process import FAILURE


class Relation(NamedTuple):
    """unknown = own + Σ kernel ∗ other, over the `terms`. `own` may have a `meaning`."""

    unknown: Any
    own: Any
    terms: list[tuple[Any, Any]]
    meaning: Any = None


def in_time(formula: Any, cumulative: bool = False) -> Any:
    """Each p, μ and n as the function of time that it is the integral, or the limit, of."""
    letters = {"p": "Q", "n": "K", "μ": "R"} if cumulative else {"p": "q", "n": "k", "μ": "R"}
    formula = sympy.S(formula)
    own = [each for each in formula.free_symbols if "(" in each.name]
    return formula.xreplace(
        {each: sympy.Symbol(f"{letters[each.name[0]]}{each.name[1:]}[t]") for each in own}
    )


def _at(notation: Notation, letter: str, node: int) -> Any:
    return sympy.Symbol(f"{notation.name(letter, node)}[t]")


def failure_relations(notation: Notation) -> list[Relation]:
    """For φ, the distribution function of the time to failure."""
    return [
        Relation(
            _at(notation, "φ", node),
            in_time(row.get(FAILURE, 0), cumulative=True),
            [
                (in_time(p, cumulative=True), _at(notation, "φ", j))
                for j, p in row.items()
                if j != FAILURE
            ],
        )
        for node, row in notation.failure_free.rows.items()
    ]


def reward_relations(
    notation: Notation, reward: Reward, letter: str, own: str = ""
) -> list[Relation]:
    """For a probability at t, whose first term has the letter `own`; or for a count up to t."""
    chain, found = notation.chain, []
    for node, row in chain.rows.items():
        gain = in_time(chain.earned(node, reward), cumulative=not own)
        terms = [(in_time(p, cumulative=not own), _at(notation, letter, j)) for j, p in row.items()]
        if own and gain != 0:
            found.append(
                Relation(_at(notation, letter, node), _at(notation, own, node), terms, gain)
            )
        else:
            found.append(Relation(_at(notation, letter, node), gain, terms))
    return found
