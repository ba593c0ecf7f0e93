"""The recursive relations: each quantity from a state, by what follows its next regeneration."""

from typing import Any, NamedTuple

from rpgt.formulas.notation import Notation
from rpgt.model.measures import Reward
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.process import FAILURE

_DENSITIES = {"p": "q", "n": "k", "μ": "R", "Q": "q", "K": "k"}
_CUMULATIVE = {"p": "Q", "n": "K", "μ": "R"}


class Relation(NamedTuple):
    """unknown = own + Σ kernel ∗ other, over the `terms`. `own` may have a `meaning`."""

    unknown: Any
    own: Any
    terms: list[tuple[Any, Any]]
    meaning: Any = None


def _renamed(formula: Any, letters: dict[str, str], ending: str) -> Any:
    formula = sympy.S(formula)
    names = {each: each.name.removesuffix("[t]") for each in formula.free_symbols}
    return formula.xreplace(
        {
            each: sympy.Symbol(f"{letters.get(name[0], name[0])}{name[1:]}{ending}")
            for each, name in names.items()
            if "(" in name
        }
    )


def in_time(formula: Any, cumulative: bool = False) -> Any:
    """Each p, μ and n as the function of time that it is the integral, or the limit, of."""
    return _renamed(formula, _CUMULATIVE if cumulative else _DENSITIES, "[t]")


def transformed(formula: Any) -> Any:
    """Each function of time as its transform. The increments of Q are those of q."""
    return _renamed(formula, _DENSITIES, "[*]")


def function_at(notation: Notation, letter: str, node: int, name: str = "") -> Any:
    """A(0)(t), say. `name` is the job's or the count's, for an upper index."""
    upper = f";{name}" if name else ""
    return sympy.Symbol(f"{letter}({notation.labels[node]}{upper})[t]")


def _terms(row: dict[int, Any], unknowns: dict[int, Any], cumulative: bool) -> list[Any]:
    return [
        (in_time(p, cumulative), unknowns[j])
        for j, ways in row.items()
        if j != FAILURE
        for p in sorted(sympy.Add.make_args(ways), key=lambda each: (len(each.name), each.name))
    ]


def failure_relations(notation: Notation) -> dict[int, Relation]:
    """For φ, the distribution function of the time to failure."""
    rows = notation.failure_free.rows
    unknowns = {node: function_at(notation, "φ", node) for node in rows}
    return {
        node: Relation(
            unknowns[node],
            in_time(row.get(FAILURE, 0), cumulative=True),
            _terms(row, unknowns, cumulative=True),
        )
        for node, row in rows.items()
    }


def reward_relations(
    notation: Notation, reward: Reward, letter: str, own: str = "", name: str = ""
) -> dict[int, Relation]:
    """For a probability at t, whose first term has the letter `own`; or for a count up to t."""
    chain, found = notation.chain, {}
    unknowns = {node: function_at(notation, letter, node, name) for node in chain.rows}
    for node, row in chain.rows.items():
        gain = in_time(chain.earned(node, reward), cumulative=not own)
        terms = _terms(row, unknowns, cumulative=not own)
        if own and gain != 0:
            first = function_at(notation, own, node, name)
            found[node] = Relation(unknowns[node], first, terms, gain)
        else:
            found[node] = Relation(unknowns[node], gain, terms)
    return found
