"""The uncertain inputs of a model, each as the parameters that it sets."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.errors import ModelError, quoted, unknown
from rpgt.estimation.calibration import Calibration
from rpgt.estimation.draws import draw
from rpgt.estimation.fitting import Fit
from rpgt.estimation.likelihood import Estimated, values_at
from rpgt.laws.law import Law
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, model_of, system_of
from rpgt.numerics.expression import meant_name

_SEEN = 100_000  # draws that give the spread of a law with no formula for it


class Input(NamedTuple):
    """`sets` has, for each parameter of the model, its unknown in `source` and whom it counts
    for.
    """

    source: Any  # a fit, a calibration, or a distribution
    sets: dict[str, tuple[str, str]]
    prior: Mapping[str, Any] = {}

    def _named(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        values = values_at(self.source.kinds, positions)
        return {name: values[own] for name, (own, _) in self.sets.items()}

    def draws(self, method: str, count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        if isinstance(self.source, Estimated):
            return self._named(draw(self.source, method, count, random, self.prior))
        if isinstance(self.source, Law):
            return dict.fromkeys(self.sets, self.source.sample(count, random))
        return dict.fromkeys(self.sets, self.source.rvs(size=count, random_state=random))

    @property
    def size(self) -> int:
        return len(self.source.kinds) if isinstance(self.source, Estimated) else 1

    def at(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters so many standard errors from their estimates, along independent axes."""
        if isinstance(self.source, Estimated):
            return self._named(self.source.peak.position + scores @ self.source.peak.root.T)
        spread = (
            self.source.sample(_SEEN, 0).std()
            if isinstance(self.source, Law)
            else self.source.std()
        )
        return dict.fromkeys(
            self.sets,
            self.source.mean() + np.nan_to_num(scores[:, 0] * spread, posinf=np.nan, neginf=np.nan),
        )


def inputs_of(system: Diagram, given: Any, prior: Mapping[str, Any]) -> tuple[Model, list[Input]]:
    """The model at the estimates, with a parameter for each argument of a fitted clock."""
    model, clocks = model_of(system, in_symbols=True), dict[str, Law]()
    if isinstance(given, Calibration):
        if not given.kinds:
            raise ModelError("the calibration fitted nothing that is uncertain")
        inputs = [Input(given, {model.parameter(name): (name, name) for name in given.kinds})]
        values = {name: each.value for name, each in given.parameters.items()}
    elif isinstance(given, Mapping) and given:
        inputs, clocks = _from_mapping(model, given)
        values = {
            n: float(v[0]) for each in inputs for n, v in each.at(np.zeros((1, each.size))).items()
        }
    else:
        raise ModelError(
            "the inputs are a calibration, or map clocks and parameters to fits or distributions"
        )
    known = [name for each in inputs if isinstance(each.source, Estimated) for name in each.sets]
    if problems := [
        unknown("estimate for a prior", name, known) for name in prior if name not in known
    ]:
        raise ModelError(*problems)
    inputs = [
        each._replace(prior={own: prior[n] for n, (own, _) in each.sets.items() if n in prior})
        for each in inputs
    ]
    return model_of(system_of(model).replace(values, clocks)), inputs


def _from_mapping(model: Model, given: Mapping[str, Any]) -> tuple[list[Input], dict[str, Law]]:
    """One fit that is given for several clocks is one input, so that they move together."""
    inputs: dict[object, Input] = {}
    clocks, names = {}, [*model.laws, *model.parameter_names]
    for written, source in given.items():
        if (name := meant_name(written, names)) not in names:
            raise ModelError(unknown("clock or parameter", name, names))
        if not isinstance(source, Fit):
            if name not in model.parameter_names:
                raise ModelError(f"the clock {name} takes a fit, not {quoted(source)}")
            inputs[name] = Input(
                source if hasattr(source, "rvs") else Law.of(source), {name: (name, name)}
            )
            continue
        if not source.kinds:
            raise ModelError(
                f"{name}: the edges of a uniform law cannot be drawn. Fit another law."
            )
        sets = inputs.setdefault(id(source), Input(source, {})).sets
        label = next(iter(sets.values()))[1] if sets else name
        if name in model.laws:
            new = {own: _unused(f"{name}_{own}", names) for own in source.kinds}
            clocks[name] = source.law_in(new)
            sets.update({each: (own, label) for own, each in new.items()})
        elif source.template.family in ("exponential", "geometric"):
            sets[name] = next(iter(source.kinds)), label
        else:
            raise ModelError(
                f"the parameter {name} takes an exponential fit, for its rate. A "
                f"{source.template.family} law needs a clock."
            )
    return list(inputs.values()), clocks


def _unused(name: str, names: list[str]) -> str:
    return _unused(f"{name}_", names) if name in names else name
