"""A model's expressions as numbers of one kind."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

from rpgt.core import hints
from rpgt.core.errors import ModelError, quoted
from rpgt.model.definition import Model, Transition
from rpgt.numerics.arithmetic import FLOATS, Arithmetic, Number, product
from rpgt.numerics.expression import ONE, Expression


class EqualRates(NamedTuple):
    """For work in symbols: rates that are equal at `point` count as equal, and go into `found`."""

    point: Mapping[Any, Any]
    found: list[tuple[Any, Any]]


class Values:
    """Call it with an expression. `given` overrides parameters, with arrays or symbols too."""

    equal_rates: EqualRates | None = None

    def __init__(
        self,
        model: Model,
        arithmetic: Arithmetic = FLOATS,
        given: Mapping[str, Number] | None = None,
    ) -> None:
        """Evaluate the parameters that are not given, each after those that it uses."""
        self.model = model
        self.arithmetic = arithmetic
        self.parameters = dict(given or {})
        self._known: dict[str, Number] = {}
        self._laws: dict[str, Any] = {}
        self.warned_of: set[tuple[str, ...]] = set()  # clocks whose order matters
        if missing := [name for name in model.symbols if name not in self.parameters]:
            raise ModelError(
                *(
                    f"{model.place('parameter', name)}: it has no value. Give one: "
                    + hints.either(f"--set {name}=0.1", f"system.replace({{{name!r}: 0.1}})")
                    for name in missing
                )
            )
        for name in model.evaluation_order:
            if name not in self.parameters:
                try:
                    value = arithmetic.evaluate(model.parameters[name], self.parameters)
                except ModelError as error:
                    raise type(error)(f"{model.place('parameter', name)}: {error}") from None
                self.parameters[name] = value

    def __call__(self, expression: Expression) -> Number:
        if expression.text not in self._known:
            value = self.arithmetic.evaluate(expression, self.parameters)
            try:
                self._known[expression.text] = self.arithmetic.convert(value)
            except ModelError as error:
                raise ModelError(f"{quoted(expression.text)} {error}") from None
        return self._known[expression.text]

    def law(self, clock: str) -> Any:
        if clock not in self._laws:
            self._laws[clock] = self.model.laws[clock].bind(self, self.arithmetic)
        return self._laws[clock]

    def define(self, name: str, law: Any) -> str:
        """Add the law of a clock that the model does not have. Gives the name that it got."""
        names = itertools.chain([name], (f"{name}{k}" for k in itertools.count(2)))
        name = next(
            each for each in names if each not in self._laws and each not in self.model.laws
        )
        self._laws[name] = law.bind(self, self.arithmetic)
        return name

    def starts(self) -> dict[int, Number]:
        """The probability of starting in each state, where that is not 0."""
        found = {state: self(each) for state, each in self.model.starts.items()}
        return {state: each for state, each in found.items() if not self.arithmetic.is_zero(each)}

    def weight(self, transition: Transition) -> Number:
        """Its rate times its probability, of which it may have either or both."""
        probability = self(transition.prob) if transition.prob else self.arithmetic.one
        return product(self(transition.rate), probability) if transition.rate else probability

    def staying(self, state: int) -> Number:
        """In discrete time, the probability that no transition is taken in a step."""
        left = self.arithmetic.evaluate(ONE, {})
        for number in self.model.leaving[state]:
            probability = self.model.transitions[number].prob
            assert probability is not None
            left = self.arithmetic.apply(
                "-", left, self.arithmetic.evaluate(probability, self.parameters)
            )
        left = self.arithmetic.convert(left)
        # Probabilities typed as rounded decimals may pass 1 by a hair.
        return left if self.arithmetic.symbolic else left * (left > 0)
