"""Which measures an uncertainty is about: those of the long run, or those at one time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import LimitError, ModelError
from rpgt.estimation.likelihood.unknowns import Kind
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE, measure_names, rewards
from rpgt.model.over_time import SURVIVAL
from rpgt.studies.at_times import curves_at, names_over_time
from rpgt.studies.points import Points, at_point, at_points

COMPLEMENTS = {"availability": "unavailability", "reliability": "unreliability"}


class Measured(NamedTuple):
    time: float | None = None

    def names(self, model: Model) -> list[str]:
        return measure_names(model) if self.time is None else names_over_time(model)

    def kind(self, model: Model, name: str) -> Kind:
        if name in model.stated or name == PRESENT_VALUE:
            return "real"
        is_share = name in rewards(model) and not rewards(model)[name].transitions
        is_share |= self.time is not None and name in (*SURVIVAL[:2], "interval_availability")
        return "probability" if is_share and name != "visits" else "positive"

    def at_estimates(self, model: Model) -> dict[str, float]:
        if self.time is None:
            values = at_point(model, {})
            return {name: float(values[name]) for name in self.names(model)}
        curves = curves_at(model, {}, [self.time])
        return {name: float(curves[name][0]) for name in self.names(model)}

    def at_points(
        self, model: Model, points: Points, refusals: list[ModelError] | None = None
    ) -> Mapping[str, np.ndarray]:
        """As `studies.points.at_points`."""
        if self.time is None:
            return at_points(model, points, refusals)
        rows = list(zip(*(each.tolist() for each in points.values()), strict=True))
        found = {name: np.full(len(rows), np.nan) for name in self.names(model)}
        for index, row in enumerate(rows):
            try:
                curves = curves_at(model, dict(zip(points, row, strict=True)), [self.time])
            except ModelError as error:
                if refusals is None or isinstance(error, LimitError):
                    raise
                refusals.append(error)
                continue
            for name, column in found.items():
                column[index] = curves[name][0]
        return found
