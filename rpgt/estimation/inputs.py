"""The uncertain inputs of a model, each as the parameters that it sets."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError, quoted, unknown, warn
from rpgt.estimation.calibration import Calibration
from rpgt.estimation.draws import draw
from rpgt.estimation.fitting import RATES, Fit, doubt_a_constant_rate, fit
from rpgt.estimation.likelihood.estimated import Estimated
from rpgt.estimation.likelihood.of_model import roots
from rpgt.laws.law import Law
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, System, outline_of, system_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.expression import meant_name
from rpgt.parts.studied import studied_model

_SEEN = 100_000  # draws that give the spread of a law with no formula for it
_LEAST_WEIGHT = 1e-3  # of a law that is drawn from; less moves no interval


class Input(NamedTuple):
    """`sets` has, for each parameter of the model, its unknown in `source` and whom it counts
    for.
    """

    source: Any  # a fit, a calibration, or a distribution
    sets: dict[str, tuple[str, str]]
    prior: Mapping[str, Any] = {}
    clocks: Mapping[str, Law] = {}  # those that it gives a law, in the parameters that it sets
    means: Mapping[str, str] = {}  # parameters that are mean times, as 1 over a rate that it sets
    weight: float = 1.0  # beside the other laws that the same records may have

    def _named(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        values = self.source.unknowns.values_at(positions)
        return {name: values[own] for name, (own, _) in self.sets.items()}

    def draws(self, method: str, count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        if isinstance(self.source, Estimated):
            return self._named(draw(self.source, method, count, random, self.prior))
        if isinstance(self.source, Law):
            return dict.fromkeys(self.sets, self.source.sample(count, random))
        return dict.fromkeys(self.sets, self.source.rvs(size=count, random_state=random))

    @property
    def size(self) -> int:
        return self.source.peak.root.shape[1] if isinstance(self.source, Estimated) else 1

    @property
    def is_at_bound(self) -> bool:
        return isinstance(self.source, Estimated) and bool(self.source.peak.bounds)

    @property
    def estimates(self) -> dict[str, float]:
        if isinstance(self.source, Calibration):
            return self.source.fitted
        return {name: float(each[0]) for name, each in self.at(np.zeros((1, self.size))).items()}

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


def _at_estimates(model: Model, inputs: Iterable[Input]) -> tuple[System, dict[str, Any]]:
    values, clocks = dict[str, Any](), dict[str, Law]()
    for each in inputs:
        values |= {**each.estimates, **each.means}
        clocks |= each.clocks
    return system_of(model).replace(values, clocks), values


def model_with(model: Model, inputs: Iterable[Input]) -> Model:
    """The model at the estimates, with a parameter for each argument of a fitted clock."""
    return studied_model(*_at_estimates(model, inputs))


def fitted_system(system: Diagram, given: Any) -> System:
    model = outline_of(system, in_symbols=True)
    return _at_estimates(model, (each[0] for each in inputs_of(model, given, {})))[0]


def inputs_of(model: Model, given: Any, prior: Mapping[str, Any]) -> list[list[Input]]:
    """Each input, followed by its rivals: the other laws that its records may have."""
    if isinstance(given, Calibration):
        if not given.kinds:
            raise ModelError("the calibration fitted nothing that is uncertain")
        inputs = [Input(given, {model.parameter(name): (name, name) for name in given.kinds})]
    elif isinstance(given, Mapping) and given:
        _check_units(given)
        inputs = _from_mapping(model, given)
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
    return [_with_rivals(model, each) for each in inputs]


def clocks_of(model: Model) -> list[str]:
    """What takes a fitted law. In a plant also each unit's failure and repair, as pump.repair."""
    return [*model.plant.written.clocks, *model.plant.timings] if model.plant else list(model.laws)


def fit_for(model: Model, name: str, records: Any, law: str | None, **options: Any) -> Fit:
    """With no law named, a clock gets the best one, and a parameter gets a constant rate."""
    clocks = clocks_of(model)
    if law or meant_name(name, [*clocks, *model.parameter_names]) in clocks:
        return fit(records, law or None, **options)
    found = fit(records, "geometric" if model.discrete else "exponential", **options)
    if not model.discrete:
        doubt_a_constant_rate(found, name)
    return found


def _of_fit(model: Model, fit: Fit, names: list[str], infix: str = "") -> Input:
    """The input by which one fit sets these clocks and rates, so that they move together."""
    if not fit.kinds:
        raise ModelError(
            f"{names[0]}: the edges of a uniform law cannot be drawn. Fit another law."
        )
    sets, clocks, means, taken = {}, {}, {}, [*model.laws, *model.parameter_names]
    for name in names:
        if name in model.repeating:
            raise ModelError(f"clock {name} is written with every, and takes no fitted law")
        if name in clocks_of(model):
            stem = name.replace(".", "_")
            new = {own: _unused(f"{stem}_{infix}{own}", taken) for own in fit.kinds}
            clocks[name] = fit.law_in(new)
            sets.update({each: (own, names[0]) for own, each in new.items()})
        elif fit.template.family in RATES:
            if _is_mean_time(model, name):
                rate = _unused(f"{name}_rate", taken)
                means[name], name = f"1/{rate}", rate
            sets[name] = next(iter(fit.kinds)), names[0]
        else:
            raise ModelError(
                f"the parameter {name} takes an exponential fit, for its rate. A "
                f"{fit.template.family} law needs a clock."
            )
    return Input(fit, sets, clocks=clocks, means=means)


def value_of_fit(model: Model, fit: Fit, name: str) -> str:
    """What a model's file says for this clock or parameter, once it has taken the fit."""
    if name in clocks_of(model) and name not in model.repeating:
        return re.sub(r"\d+\.\d+(e[-+]?\d+)?", lambda m: f"{float(m[0]):.6g}", str(fit.law))
    is_mean = bool(_of_fit(model, fit, [name]).means)
    rate = fit.parameters[next(iter(fit.kinds))].value
    if is_mean and not rate:
        raise ModelError(f"none of the times ended, so {name} has no finite estimate")
    return f"{1 / rate if is_mean else rate:.6g}"


def _is_mean_time(model: Model, name: str) -> bool:
    """Whether the model's rates go with 1 over this parameter, and not with itself."""
    rates = [each.rate or each.prob for each in model.transitions if each.rate or model.discrete]
    for law in model.all_laws:
        if law.family in RATES:
            rates += law.expressions()
        elif name in roots(model, law.expressions()):
            raise ModelError(
                f"{name} is an argument of {law}, and no rate. Give the fit to that clock."
            )
    trial, given = np.array([0.1, 0.2, 0.3]), dict.fromkeys(model.symbols, 0.1)
    for is_mean in (False, True):
        values = Values(model, FLOATS, given | {name: 1 / trial if is_mean else trial})
        with np.errstate(all="ignore"):
            slopes = np.diff([values(each) + 0 * trial for each in rates if each] or [0 * trial])
        if np.allclose(slopes[:, 0], slopes[:, 1], 1e-9, 0) and (
            slopes.max() > 0 or not slopes.any()
        ):
            if slopes.min() < 0 or not slopes.any():
                warn(
                    f"{name} is given the fitted rate, but looks like a price or a probability. "
                    "Such a parameter takes a distribution, not a fit of times."
                )
            return is_mean
    raise ModelError(f"{name} is neither a rate nor a mean time in this model, so it takes no fit")


def _check_units(given: Mapping[str, Any]) -> None:
    units = {
        n: each.time_unit for n, each in given.items() if isinstance(each, Fit) and each.time_unit
    }
    if len(set(units.values())) > 1:
        said = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        raise ModelError(
            f"the fits differ in unit: {said}. Give each the model's: "
            + hints.option("time_unit", "hours")
        )


def _from_mapping(model: Model, given: Mapping[str, Any]) -> list[Input]:
    """In the order in which they were given."""
    names, groups = (
        [*clocks_of(model), *model.parameter_names],
        dict[object, tuple[Any, list[str]]](),
    )
    for written, source in given.items():
        if (name := meant_name(written, names)) not in names:
            raise ModelError(unknown("clock or parameter", name, names))
        if not isinstance(source, Fit) and name not in model.parameter_names:
            raise ModelError(f"the clock {name} takes a fit, not {quoted(source)}")
        groups.setdefault(id(source) if isinstance(source, Fit) else name, (source, []))[1].append(
            name
        )
    return [
        _of_fit(model, source, own)
        if isinstance(source, Fit)
        else Input(source if hasattr(source, "rvs") else Law.of(source), {own[0]: (own[0], own[0])})
        for source, own in groups.values()
    ]


def _with_rivals(model: Model, best: Input) -> list[Input]:
    """A rate can have no other law, and a prior on a law's argument says that it is that law."""
    fit = best.source
    if not best.clocks or best.prior or len(best.sets) > len(best.clocks) * len(fit.kinds):
        return [best]
    found = [best._replace(weight=fit.weights[fit.template.family])]
    for rival, (family, weight) in list(zip(fit.ranking, fit.weights.items(), strict=True))[1:]:
        if weight >= _LEAST_WEIGHT:
            found.append(
                _of_fit(model, rival, list(best.clocks), f"{family}_")._replace(weight=weight)
            )
    return found


def _unused(name: str, names: list[str]) -> str:
    return _unused(f"{name}_", names) if name in names else name
