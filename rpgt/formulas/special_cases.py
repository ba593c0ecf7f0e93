"""A formula must hold at the model's own values, where the general one may be 0/0.

Under a clock that runs on, the kernel divides by differences of rates. If two of them are equal in
the model, the formula gets a case for that, with derivatives in place of the differences.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from rpgt.model.definition import Model
from rpgt.model.values import EqualRates, Values
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.without_numbers import symbolic_values


class OnDemand(Mapping[str, Any]):
    """Formulas that are each made when first read."""

    def __init__(self, names: list[str], make: Callable[[str], Any]) -> None:
        self.names, self.make = names, cache(make)

    def __getitem__(self, name: str) -> Any:
        return self.make(name)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def own_point(model: Model) -> dict[Any, Any]:
    """Each parameter's symbol with its exact value."""
    values = symbolic_values(model, ())
    return {sympy.Symbol(name): values(each) for name, each in model.parameters.items()}


def at_own_rates(values: Values) -> Values:
    """A copy under which rates that are equal in the model count as equal."""
    result = copy.copy(values)
    result.equal_rates = EqualRates(own_point(values.model), [])
    return result


def with_equal_rates(
    values: Values, make: Callable[[Values], Mapping[str, Any]]
) -> Mapping[str, Any]:
    """The formulas that `make` gives, in two cases where the model has equal rates."""
    own = at_own_rates(values)
    special = make(own)
    if own.equal_rates is None or not own.equal_rates.found:
        return special
    general = make(values)
    condition = sympy.And(*(sympy.Eq(*pair) for pair in own.equal_rates.found))
    point = own.equal_rates.point

    def formula(name: str) -> Any:
        if not general[name].xreplace(point).has(sympy.nan, sympy.zoo):
            return general[name]
        return sympy.Piecewise((special[name], condition), (general[name], True))

    return OnDemand(list(general), formula)


def vanishing_parameters(model: Model) -> dict[str, Any]:
    """The parameters by whose values some rate, probability or argument of a law is 0."""
    values, point = symbolic_values(model), own_point(model)
    found: set[Any] = set()
    for expression, kind, _ in model.expressions():
        if kind in ("transition", "clock") and expression.names:
            symbols = values(expression).free_symbols & point.keys()
            zeros = {symbol for symbol in symbols if point[symbol] == 0}
            if zeros or values(expression).xreplace(point) == 0:
                found |= zeros or symbols
    return {symbol.name: value for symbol, value in point.items() if symbol in found}
