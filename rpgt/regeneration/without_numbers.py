"""Models whose parameters have no values, or whose laws are left general."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from rpgt.core.errors import ModelError
from rpgt.laws.law import Law
from rpgt.laws.named import Exponential, General, Weibull
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, model_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, RATIONALS
from rpgt.numerics.expression import parse, substituted
from rpgt.regeneration.embedded import EmbeddedChain, chain_of, embed
from rpgt.regeneration.process import build_process

_STAND_IN = parse("1/2")


def symbolic_values(model: Model, keep: Iterable[str] | str | None = None) -> Values:
    """The parameters to `keep` as symbols, by default all; so too those without a value."""
    from rpgt.laws.symbolic_transforms import general_mean  # both load SymPy
    from rpgt.numerics.symbolic import SYMBOLS, sympy

    kept = [keep] if isinstance(keep, str) else keep
    names = model.independent_parameters if kept is None else [*map(model.parameter, kept)]
    for clock, law in model.laws.items():
        if isinstance(law, General) and general_mean(clock).name in names:
            raise ModelError(
                f"the parameter mean_{clock} has the name of clock {clock}'s mean. Rename it."
            )
    return Values(model, SYMBOLS, {name: sympy.Symbol(name) for name in (*names, *model.symbols)})


def with_stand_ins(model: Model) -> Model:
    """The same diagram with arbitrary numbers for those that it lacks, for its structure alone."""
    if model.has_numbers:
        return model
    lacking = set(model.symbols)
    for name in model.evaluation_order:
        if model.parameters[name].names & lacking:
            lacking.add(name)

    def stand_in(law: Law) -> Law:
        if isinstance(law, General) or any(each.names & lacking for each in law.expressions()):
            return Exponential(1) if isinstance(law, Exponential) else Weibull(2, 1)
        return law

    laws: dict[tuple[str, ...], Any] = {
        (clock,): stand_in(law) for clock, law in model.laws.items()
    }
    moves = tuple(
        each._replace(after=each.after and stand_in(each.after)) for each in model.transitions
    )
    plain = dataclasses.replace(model, clocks=laws, transitions=moves, symbols=())
    plain = plain.mapped(lambda each: _STAND_IN if each.names & lacking else each)

    def in_ratio(law: Law) -> Law:
        """The intervals of a calendar keep their ratios, which are part of the structure."""
        return law.mapped(lambda each: substituted(each, dict.fromkeys(lacking, _STAND_IN)))

    calendar = [clock for clock in model.repeating if model.keeps_its_dates(clock)]
    firsts = {c: first and stand_in(first) for c, first in model.repeating.items()}
    firsts |= {c: in_ratio(first) for c in calendar if (first := model.repeating[c])}
    laws = {**plain.clocks, **{(clock,): in_ratio(model.laws[clock]) for clock in calendar}}
    return dataclasses.replace(plain, clocks=laws, repeating=firsts)


def structure_chain(system: Diagram) -> EmbeddedChain:
    """The chain for circuits and the base state, which do not depend on the numbers."""
    return chain_of(
        with_stand_ins(model_of(system, in_symbols=True)), FLOATS
    ).require_regeneration()


def best_chain(model: Model, exact: bool) -> EmbeddedChain:
    """In numbers where the model has them, and else in symbols."""
    if model.has_numbers:
        return chain_of(model, RATIONALS if exact else FLOATS).require_regeneration()
    return embed(build_process(symbolic_values(model)))
