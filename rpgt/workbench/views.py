"""What each tab shows. Each is one public call, on what the page's fields say."""

import base64
import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rpgt
from rpgt.core.errors import ModelError, quoted, warn
from rpgt.core.results import Table
from rpgt.display.figures.block_diagram import block_diagram
from rpgt.display.figures.plots import Plot
from rpgt.estimation.inputs import clocks_of, fit_for, value_of_fit
from rpgt.formats.curves import Curves
from rpgt.model.system import System, as_system, plant_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, Number
from rpgt.numerics.expression import CONSTANTS, Expression, parse
from rpgt.plants.assembly import number_of
from rpgt.plants.outline import modes_of
from rpgt.workbench.controls import check_takes_times, outline, usual_range

Fields = Mapping[str, Any]

_POINTS = 41  # of a curve
_SMOOTH = ("unreliability", "uptime", "visits", "profit")  # totals, which no test sets back
_MOST_STATES = 40  # of a plant whose diagram is drawn below its blocks


class View(NamedTuple):
    """`picture` makes a drawing or a plot. `values` may be written into the model."""

    tables: Callable[[], list[Table]]
    picture: Callable[[], Any]
    reading: str = ""
    values: Mapping[str, str] = {}


def _of(result: Any, *plotted: object) -> View:
    tables = (lambda: result.tables(most=None)) if isinstance(result, Curves) else result.tables
    return View(tables, lambda: Plot(result.plot, *plotted), getattr(result, "reading", ""))


def _number(fields: Fields, name: str, meaning: str, usual: Callable[[], float]) -> float:
    if not (text := str(fields.get(name, "")).strip()):
        return usual()
    if (expression := parse(text)).names - CONSTANTS:
        raise ModelError(f"{meaning} must be a number, not {quoted(text)}")
    return float(FLOATS.evaluate(expression, {}))


def _between(low: float, high: float, *, is_whole: bool) -> list[float]:
    if not low < high:
        raise ModelError(f"a curve must end above its start, {low:g}")
    points = np.linspace(low, high, _POINTS)
    return sorted({round(each) if is_whole else float(f"{each:.12g}") for each in points})


def has_diagram(system: System) -> bool:
    plant = plant_of(system)
    return not plant or plant.generation.foresight.states <= _MOST_STATES


def blocks(system: System) -> Any:
    return block_diagram(plant_of(system).plant)


def _best_policy(system: System) -> Any:
    return rpgt.best_policy(system, "profit" if "profit" in system.measures else "availability")


def decided(system: System) -> System:
    """A model with choices under its best policy, which a curve does not seek anew."""
    if not outline(system).options:
        return system
    best = _best_policy(system)
    said = "; ".join(f"{option} in {state}" for state, option in best.policy.items())
    warn(f"This keeps to the policy that is best at the present values: {said}.")
    return as_system(best.system)


def measures(system: System) -> list[Table]:
    """The measures first. A model with choices is solved under its best policy."""
    Values(outline(system))  # names those without a value by their lines, which a diagram may lack
    if outline(system).options:
        best = _best_policy(system)
        return [*best.tables(), *measures(best.system)]
    *others, last = rpgt.solve(system).tables()
    return [last, *others]


def _diagram(system: System, fields: Fields, folder: Path) -> View:
    draw = rpgt.draw if has_diagram(system) else blocks
    return View(lambda: measures(system), lambda: draw(system))


def _circuits(system: System, fields: Fields, folder: Path) -> View:
    system = decided(system)

    def tables() -> list[Table]:
        ranking = rpgt.rank_base_states(system)
        return [*rpgt.circuits(system, rpgt.base_state(system)).tables(), *ranking.tables()]

    return View(tables, lambda: rpgt.draw(system))


def _curve(system: System, fields: Fields, folder: Path) -> View:
    if not (name := fields.get("parameter")):
        raise ModelError("the model has no parameters. Name one under parameters, and use it.")
    plant, measure, system = plant_of(system), fields["measure"], decided(system)
    usual = cache(lambda: usual_range(system, name))
    low = _number(fields, "low", f"the lowest value of {name}", lambda: usual()[0])
    high = _number(fields, "high", f"the highest value of {name}", lambda: usual()[1])
    values = _between(low, high, is_whole=bool(plant and name in plant.sizes))
    return _of(rpgt.sweep(system, {name: values}, measures=[measure]), measure)


def _usual_end(system: System) -> float:
    if not 0 < (until := 3 * float(rpgt.solve(system).get("mtsf", math.inf))) < math.inf:
        raise ModelError("give the last time, since there is no MTSF to go by")
    return float(f"{until:.1g}")


def _fixed_intervals(system: System) -> Iterator[Number]:
    """Of a plant's tests, and of the clocks that are written with `every`."""
    model, plant = outline(system), plant_of(system)
    yield from (Values(model).law(c).mean() for c in model.repeating if model.laws[c].fixed)
    for unit in plant.written.units.values() if plant else ():
        tests = (mode.get("test") for mode in modes_of(unit).values())
        yield from (number_of(model, each, "") for each in tests if isinstance(each, Expression))


def _over_time(system: System, fields: Fields, folder: Path) -> View:
    system = decided(system)
    until = _number(fields, "until", "the last time", lambda: _usual_end(system))
    step, interval = until / (_POINTS - 1), float(min(_fixed_intervals(system), default=math.inf))
    if step > interval / 4 and fields["measure"] not in _SMOOTH:
        warn(
            f"The points are {step:g} apart, so they miss the rise and fall between events that "
            f"come every {interval:g}. To see it, give a last time such as {4 * interval:g}."
        )
    curves = rpgt.transient(system, _between(0, until, is_whole=system.time == "discrete"))
    shown = fields["measure"].split(" and ")
    return _of(curves.only(shown), shown)


def _sensitivity(system: System, fields: Fields, folder: Path) -> View:
    return _of(rpgt.sensitivity(decided(system), [fields["measure"]]), fields["measure"])


def _importance(system: System, fields: Fields, folder: Path) -> View:
    return _of(rpgt.importance(system))


def _fit(system: System, fields: Fields, folder: Path) -> View:
    """Times go to one clock or parameter. With no target the file is a log, which fits them all."""
    if not fields.get("content"):
        raise ModelError("choose a file of records, or drop one on a clock or a parameter")
    (folder / "records").mkdir(exist_ok=True)
    path = folder / "records" / re.sub(r"^\.+|[^\w .()-]", "_", fields["file"])[-100:]
    path.write_bytes(base64.b64decode(fields["content"]))
    pairs = (
        each.partition("=") for each in re.split(r",(?=\s*\w+\s*=)", fields.get("columns", ""))
    )
    options: Any = {
        "columns": {role.strip(): heading.strip() for role, _, heading in pairs if role.strip()},
        "time_unit": fields.get("time_unit") or None,
        "day_first": {"day": True, "month": False}.get(fields.get("dates", "")),
        "year_first": fields.get("dates") == "year",
    }
    model = outline(system)
    if not (name := fields.get("target")):
        found = rpgt.calibrate(system, path, **options)
        return _of(found)._replace(
            values={n: f"{e.value:.6g}" for n, e in found.parameters.items()}
        )
    if name not in clocks_of(model):
        check_takes_times(model, name)
    fit = fit_for(model, name, path, fields.get("law"), **options)
    return _of(fit)._replace(values={name: value_of_fit(model, fit, name)})


VIEWS = {
    "diagram": _diagram,
    "circuits": _circuits,
    "curve": _curve,
    "time": _over_time,
    "sensitivity": _sensitivity,
    "importance": _importance,
    "fit": _fit,
}
