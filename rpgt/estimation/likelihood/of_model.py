"""Which parameters of a model a log can speak of, and the range that each can have."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rpgt.estimation.likelihood.unknowns import Branches, Kind, Unknowns
from rpgt.laws.named import Lognormal
from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.expression import Expression


def roots(model: Model, expressions: Any) -> set[str]:
    """The independent parameters on which these expressions rest."""
    names = {name for each in expressions if each for name in each.names} & set(
        model.parameter_names
    )
    derived = names - set(model.independent_parameters)
    return names - derived | (
        roots(model, [model.parameters[n] for n in derived]) if derived else set()
    )


def kinds_of(model: Model, values: Mapping[str, float]) -> dict[str, Kind]:
    """The parameters that govern the moves, each with the range that it can have."""
    laws = model.all_laws
    branches: list[Expression | None] = [each.prob for each in model.transitions]
    for law in laws:
        for name, given in law.arguments.items():
            if name in ("p", "q", "probs"):
                branches += given if isinstance(given, tuple) else [given]
    rates = roots(model, [each.rate for each in model.transitions])
    timing = rates | roots(model, [each for law in laws for each in law.expressions()])
    shares = roots(model, branches)
    real = roots(
        model,
        [
            law.arguments["mu"]
            for law in laws
            if isinstance(law, Lognormal) and "log" not in str(law.arguments["mu"])
        ],
    )
    kinds: dict[str, Kind] = {}
    for name in (each for each in values if each in timing | shares):
        if name in shares - rates and 0 <= values[name] <= 1:
            kinds[name] = "probability"
        else:
            kinds[name] = "real" if name in real or values[name] < 0 else "positive"
    return kinds


def _alternatives(model: Model) -> Iterator[tuple[Sequence[Expression], bool]]:
    """Each set of probabilities of which at most one comes true, and whether one must."""
    for state, numbers in enumerate(model.leaving):
        groups = defaultdict(list)
        for each in (model.transitions[number] for number in numbers):
            if each.prob and not each.rate:
                groups[each.clock].append(each.prob)
        for clock, group in groups.items():
            yield group, bool(clock) or model.is_semi_markov(state)
    for law in model.all_laws:
        if isinstance(probs := law.arguments.get("probs"), tuple):
            yield probs, True


def unknowns_of(model: Model, kinds: Mapping[str, Kind], held: Mapping[str, float]) -> Unknowns:
    """With the limits that probabilities set each other, where they stand alone on their arrows."""
    values, branches = Values(model, FLOATS, held), []
    for group, is_complete in _alternatives(model):
        names = [each.text for each in group if kinds.get(each.text) == "probability"]
        known = [each for each in group if roots(model, [each]).isdisjoint(kinds)]
        if names:
            is_complete = is_complete and len(names) + len(known) == len(group)
            branches.append(Branches(names, 1 - sum(map(values, known)), is_complete))
    return Unknowns(dict(kinds), branches)
