"""What a study of a plant works on: its diagram, or else its outline, point by point.

A plant's diagram serves as any other, unless the study changes a number that shapes it, or the
plant is solved in parts. Then the study takes the outline, and each point makes the plant anew.
"""

import dataclasses
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from rpgt.core import hints
from rpgt.engine.long_run import Balance
from rpgt.model.definition import Model
from rpgt.model.measures import measure_names, own_measure
from rpgt.model.over_time import SURVIVAL
from rpgt.model.system import Diagram, model_of, plant_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import MixedPointsError, Number
from rpgt.numerics.expression import meant_name, normal_name, tokens_of
from rpgt.parts.results import long_run_measures
from rpgt.parts.split_plant import SplitPlant

_KEPT = 20  # plants of other sizes, for the next points


def studied_model(system: Diagram, varied: Any = (), wanted: Any = None) -> Model:
    """`wanted` are measures, or texts that name some. In parts, only those may need the MTSF."""
    if not (plant := plant_of(system)):
        return model_of(system)
    outline = plant.outline
    if not SplitPlant.of(plant).is_better():
        names = [meant_name(each, outline.parameter_names) for each in varied or ()]
        return outline if plant.shaping.intersection(names) else plant.model
    texts = [wanted] if isinstance(wanted, str) else list(wanted or ())
    named = {token.text for text in texts for token in tokens_of(normal_name(str(text)))}
    by_mtsf = ["mtsf", *(n for n, each in outline.formulas.items() if "mtsf" in each.names)]
    costly = [] if named.intersection([*by_mtsf, "T0"]) else by_mtsf
    costly += [name for name in SURVIVAL if name not in named]
    why = f"in parts it takes long, so ask for it by name, with {hints.option('measures')}"
    return dataclasses.replace(outline, withheld=dict.fromkeys(costly, why))


def _one_value(value: Number) -> Fraction:
    """Points at which the plant differs are taken apart."""
    if isinstance(value, np.ndarray):
        if value.min() < value.max():
            middle = np.median(value)
            raise MixedPointsError(value < middle if middle > value.min() else value <= middle)
        value = value[0]
    return Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)


def plant_at(values: Values, names: Iterable[str]) -> Any:
    """The plant of this outline, with these of its parameters at their values."""
    plant = values.model.plant
    own = Values(plant.outline, values.arithmetic).parameters
    point = {name: _one_value(values.parameters[name]) for name in sorted(names)}
    changed = {name: each for name, each in point.items() if each != _one_value(own[name])}
    if not changed:
        return plant
    kept, key = plant.outline.cache.setdefault("other sizes", {}), tuple(changed.items())
    if key not in kept:
        if len(kept) >= _KEPT:
            del kept[next(iter(kept))]
        kept[key] = plant.replace(changed, {})
    return kept[key]


def measures_in_parts(plant: Any, values: Values, balance: Balance | None) -> dict[str, Number]:
    """`plant` has the shape that `values` give it."""
    model = values.model
    measures = long_run_measures(SplitPlant.of(plant), values, balance)[0]
    if "mtsf" not in model.withheld:
        from rpgt.parts.survival import Lifetime  # loads the methods over time

        mtsf = Lifetime(SplitPlant.of(plant_at(values, model.parameters))).mtsf()[0]
        measures["mtsf"] = values.arithmetic.convert(mtsf)
    stated = [name for name in model.stated if name not in model.withheld]
    measures |= {name: own_measure(values, name, measures) for name in stated}
    return {name: measures[name] for name in measure_names(model)}
