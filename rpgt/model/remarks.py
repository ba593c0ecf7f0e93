"""What a printed result says of a model that is valid, but whose figures may surprise."""

import networkx as nx
import numpy as np

from rpgt.core.errors import listing
from rpgt.core.reachability import reachable
from rpgt.laws.every import in_short
from rpgt.model.definition import Model
from rpgt.model.measures import rewards
from rpgt.model.values import Values

_MOST = 5  # named in a remark
_FEWEST_TIMES = 5  # that would be read as a curve
_SAME = 1e-13  # relative: two instants that are one, but for rounding


def long_run_remarks(model: Model) -> list[str]:
    """Where the system ends up for good, if that hides its failures or its repairs."""
    graph = nx.DiGraph({i: model.targets(i) for i in reachable(model.starts, model.targets)})
    remarks = []
    for members in sorted(map(sorted, nx.attracting_components(graph)))[:_MOST]:
        names = listing((repr(model.states[i].name) for i in members), _MOST)
        if len(members) == 1 and len(graph) > 1:
            remarks.append(never_left(names))
        elif not any(model.states[i].up for i in members):
            remarks.append(f"No transition leads from the states {names} to an up state.")
    return remarks + dropped_calendars(model) + profit_remarks(model)


def dropped_calendars(model: Model, where_idle: bool = False) -> list[str]:
    """Fixed clocks with a self-loop, as a periodic test has, that stop in some state all the same.

    That is often meant during a repair. `where_idle` looks only at the states that are not busy.
    """
    if model.plant:  # the loops of an outline are no tests
        return []
    remarks = []
    looping = {each.clock for each in model.transitions if each.source == each.target}
    for clock in (c for c in model.laws if c in looping and c not in model.repeating):
        if not (law := model.laws[clock]).fixed:
            continue
        holding = [state for state, clocks in enumerate(model.held) if clock in clocks]
        if dropped := [
            repr(model.states[state].name)
            for state in sorted(reachable(holding, model.targets).keys() - set(holding))
            if model.leaving[state] and not (where_idle and model.states[state].busy)
        ]:
            remarks.append(
                f"Clock {clock} does not run in state {listing(dropped, _MOST)}, and starts from 0 "
                f"afterwards. If it keeps to a calendar, write {clock}: every({in_short(law)})."
            )
    return remarks


def unseen_teeth(model: Model, times: np.ndarray) -> list[str]:
    """Times that all fall on the days of a test show one point of a sawtooth, as a flat line."""
    later, values, clocks = times[times > 0], Values(model), []
    if model.discrete or len(later) < _FEWEST_TIMES:
        return []
    for clock in filter(model.keeps_its_dates, model.in_order(model.everywhere)):
        interval, first = (
            float(values(law.expressions()[0]))
            for law in (model.laws[clock], model.repeating[clock] or model.laws[clock])
        )
        ends = first + interval * np.maximum(np.round((later - first) / interval), 0)
        if np.allclose(later, ends, rtol=_SAME, atol=0):
            clocks.append(clock)
    if not clocks:
        return []
    return [
        f"Each of these times is just after an end of {listing(clocks, _MOST)}, so the rise and "
        "fall between the ends do not show. Ask for times between them too."
    ]


def never_left(state: object) -> str:
    return f"State {state} is never left, so the long run is spent there. Is a transition missing?"


def _without_mtsf(outline: Model) -> list[str]:
    return [name for name in outline.withheld if name == "mtsf" or name in outline.stated]


def profit_remarks(model: Model) -> list[str]:
    if model.plant:
        return (
            [f"No {', '.join(left)}: {model.withheld['mtsf']}."]
            if (left := _without_mtsf(model))
            else []
        )
    used = model.profit.names if model.profit else frozenset()
    idle = [name for name in ("busy", "visits") if name in used and not any(rewards(model)[name])]
    if not idle:
        return []
    cause = "no transition is a visit" if any(s.busy for s in model.states) else "no state is busy"
    return [f"The profit uses {' and '.join(idle)}, but {cause}, so that costs nothing."]
