"""`System`: the checked, immutable form of a transition diagram."""

import dataclasses
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, listing, unknown
from rpgt.core.results import display
from rpgt.laws.law import Law, Parametric
from rpgt.model.checks.numbers import check_numbers, warn_of_negative_correlation
from rpgt.model.checks.whole_model import checked_model
from rpgt.model.decisions.choices import checked_policy, open_choices, under
from rpgt.model.definition import Model, State, Transition
from rpgt.model.description import Description
from rpgt.model.foreign_keys import without_foreign_keys
from rpgt.model.keys import GRAPH_KEYS, clock_names
from rpgt.model.large.matrix import MatrixModel
from rpgt.model.large.matrix_input import read_matrix
from rpgt.model.measures import measure_names
from rpgt.model.printed.products import clock_meant
from rpgt.model.reading import Reading, counted, named
from rpgt.model.values import Values
from rpgt.numerics.expression import ONE, Expression, meant_name, normal_name, parse

_MOST_STATES_SHOWN = 40


class System:
    """A checked transition diagram. Raises `ModelError` with every problem that it has.

    Attributes:
        reading: what was used of the table or the other tool's file that it came from, and what
            was not. It is empty for a digraph, YAML and JSON, and has no part in equality.

    >>> diagram = nx.DiGraph(parameters={"λ": 0.1})
    >>> diagram.add_node("working", up=True)
    >>> diagram.add_node("broken", up=False, busy=True)
    >>> diagram.add_edge("working", "broken", rate="λ")
    >>> diagram.add_edge("broken", "working", rate=0.9)
    >>> system = rpgt.System(diagram)
    >>> rpgt.solve(system.replace(parameters={"λ": 0.5})).mtsf
    2.0
    """

    reading: str = ""
    _matrix: MatrixModel | None = None
    _plant: Any = None  # a `CheckedPlant`, which generates the diagram when it is needed
    _diagram: nx.DiGraph | None = None  # a copy of the user's, for the attributes that are not ours

    @public
    def __init__(self, diagram: "Diagram") -> None:
        """Check the diagram, and keep a copy of it for the attributes that are not ours."""
        if isinstance(diagram, System):
            vars(self).update(vars(diagram))
        elif isinstance(diagram, nx.DiGraph):
            description, copy = description_of(diagram), diagram.copy()
            for key in description.attributes.keys() & GRAPH_KEYS.keys():
                del copy.graph[key]
            vars(self).update(_model=checked_model(description), _diagram=copy)
        else:
            hint = " Read a file with rpgt.load." if isinstance(diagram, str) else ""
            raise ModelError(
                "a diagram is a directed graph (networkx DiGraph or MultiDiGraph) or a System, "
                f"not {type(diagram).__name__}.{hint}"
            )

    @staticmethod
    @public
    def from_matrix(
        rates: Any,
        up: Any,
        initial: Hashable | None = None,
        *,
        failed: Any = None,
        busy: Any = None,
        tags: Mapping[str, Any] | None = None,
        time: str | None = None,
    ) -> "System":
        """A Markov model from a sparse or dense matrix, with a row for each state that is left.

        The diagonal may be 0; any other is checked against its row. `up`, `failed`, `busy` and
        each tag are Boolean arrays over the states 0 to n − 1. The labels of a DataFrame name the
        states, and line up its columns and any Series. The first state is the initial one by
        default.

        >>> system = rpgt.System.from_matrix([[0, 1], [3, 0]], up=[True, False])
        >>> rpgt.solve(system).availability
        0.75
        """
        masks = {"up": up, "failed": failed, "busy": busy}
        reading = Reading()
        system = system_of_matrix(*read_matrix(rates, masks, tags or {}, initial, time, reading))
        return with_reading(system, "the DataFrame", reading)

    @cached_property
    def _model(self) -> Model:
        if self._plant:
            return self._plant.model
        assert self._matrix is not None
        return checked_model(self._matrix.description())

    @property
    def _outline(self) -> Model:
        """The model; or of a plant, as much of it as needs no diagram."""
        return self._plant.outline if self._plant else self._model

    @property
    def name(self) -> str:
        return "" if self._matrix else self._outline.name

    @property
    def time(self) -> str:
        return (self._matrix or self._outline).time

    @property
    def sojourn(self) -> str:
        return "inclusive" if self._matrix else self._outline.sojourn

    @property
    def states(self) -> Sequence[Hashable]:
        return range(len(chain.up)) if (chain := matrix_of(self)) else tuple(self._model.numbers)

    @property
    def initial(self) -> Hashable:
        if self._plant:
            return 0
        return (
            self._matrix.initial if self._matrix else self._model.states[self._model.initial].name
        )

    @property
    def parameters(self) -> Mapping[str, int | float | str]:
        """Each parameter as it is defined: a number, or the text of an expression."""
        defined = {} if self._matrix else self._outline.parameters
        return MappingProxyType({name: each.plain() for name, each in defined.items()})

    @property
    def clocks(self) -> Mapping[str, Parametric]:
        if self._plant:
            return MappingProxyType(self._plant.clocks)
        defined = {} if self._matrix else self._model.written_clocks
        return MappingProxyType({", ".join(names): law for names, law in defined.items()})

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures that `solve` gives."""
        return tuple(measure_names(self._outline))

    @public
    def law(self, clock: str) -> Law:
        """A clock's law at the present values of the parameters."""
        if self._plant:
            return self._plant.law(clock)
        if not (meant := clock_meant(clock, self._model.laws)):
            raise ModelError(unknown("clock", clock, self._model.laws))
        return Values(self._model).law(meant)

    @property
    def graph(self) -> nx.DiGraph:
        """The diagram, as a new digraph that is yours to change."""
        description = describe(self._model)
        if self._diagram is not None:
            graph = self._diagram.copy()
        else:
            pairs = {transition[:2] for transition in self._model.transitions}
            graph = (
                nx.DiGraph() if len(pairs) == len(description.transitions) else nx.MultiDiGraph()
            )
            graph.add_nodes_from((state, keys) for state, keys, _ in description.states)
            graph.add_edges_from(each[:3] for each in description.transitions)
        graph.graph.update(description.attributes)
        return graph

    @public
    def replace(
        self,
        parameters: Mapping[str, Any] | None = None,
        clocks: Mapping[Any, Any] | None = None,
        initial: Hashable | None = None,
        sojourn: str | None = None,
        policy: Any = None,
    ) -> "System":
        """A changed copy. Mappings are merged into the present ones.

        A new parameter must be used by another value, so that a misspelt one is not ignored. In a
        plant, a unit's failure or repair is among the clocks as `pump.repair`. A `policy` maps
        states with a choice to their options, and the other options are dropped.

        >>> system = rpgt.example("series_with_standby")
        >>> system.replace({"k": 2}, clocks={"g": "weibull(shape=k, scale=1/α)"}).clocks["g"]
        weibull(shape=k, scale=1/α)
        """
        if policy is not None:
            chosen = under(self._model, checked_policy(self._model, policy))
            system = _assemble(_model=chosen, reading=self.reading)
            if not (parameters or clocks or sojourn) and initial is None:
                return system
            return system.replace(parameters, clocks, initial, sojourn)
        if self._matrix and not (parameters or clocks or sojourn):
            chain = self._matrix
            if initial is not None and initial not in self.states:
                raise ModelError(unknown("state", initial, self.states))
            start: Any = chain.initial if initial is None else initial
            chain = dataclasses.replace(chain, initial=int(start))
            return _assemble(_matrix=chain, reading=self._reading_after(initial))
        changed = _by_meant_names(self._outline, parameters or {}, clocks or {})
        if self._plant:
            system = _assemble(
                _plant=self._plant.replace(changed, clocks or {}), reading=self.reading
            )
            if initial in (None, 0) and sojourn is None:
                return system
            return system_of(system._model).replace(initial=initial, sojourn=sojourn)
        model = None
        if not clocks and initial is None and sojourn is None:
            model = with_numbers(self._model, changed)
        model = model or _rebuilt(self._model, changed, clocks or {}, initial, sojourn)
        outdated = initial is not None and self._model.states[self._model.initial].start
        diagram = None if outdated else self._diagram
        return _assemble(_model=model, _diagram=diagram, reading=self._reading_after(initial))

    def _reading_after(self, initial: Hashable | None) -> str:
        """The reading names the initial state, which `replace` may change."""
        if not self.reading or initial is None or initial == self.initial:
            return self.reading
        return f"{self.reading} The start was then moved to {named([initial])}."

    def _repr_svg_(self) -> str | None:
        """In a notebook, the diagram; or the plain text, if it cannot be drawn."""
        try:
            is_small = len(self.states) <= _MOST_STATES_SHOWN
            return display().draw(self)._repr_svg_() if is_small else None
        except (ModelError, ImportError):
            return None

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a System cannot be changed. Use replace().")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, System):
            return NotImplemented
        if self._plant or other._plant:
            return self._plant == other._plant
        if self._matrix and other._matrix:
            return self._matrix == other._matrix
        return len(self.states) == len(other.states) and self._model == other._model

    def __hash__(self) -> int:
        return hash(self._plant or (len(self.states), self.initial, self.time))

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        if self._plant:
            return f"<System{title}: {self._plant}>"
        return f"<System{title}: {len(self.states)} states, {_transition_count(self)} transitions>"


Diagram: TypeAlias = System | nx.DiGraph


def as_system(diagram: Diagram) -> System:
    return diagram if isinstance(diagram, System) else System(diagram)


def model_of(diagram: Diagram, in_symbols: bool = False, with_choices: bool = False) -> Model:
    """With `in_symbols`, a digraph's parameters need no values. Only some calls take choices."""
    if in_symbols and isinstance(diagram, nx.DiGraph):
        model = checked_model(description_of(diagram, in_symbols=True))
    else:
        model = as_system(diagram)._model
    if model.options and not with_choices:
        raise open_choices(model)
    return model


def matrix_of(system: System) -> MatrixModel | None:
    return system._plant.matrix if system._plant else system._matrix


def plant_of(diagram: Diagram) -> Any:
    """The `CheckedPlant` behind a system, or None."""
    return diagram._plant if isinstance(diagram, System) else None


def outline_of(diagram: Diagram, in_symbols: bool = False) -> Model:
    """The parameters and measures, for which a plant needs no diagram."""
    return plant.outline if (plant := plant_of(diagram)) else model_of(diagram, in_symbols)


def system_of(model: Model) -> System:
    return _assemble(_plant=model.plant) if model.plant else _assemble(_model=model)


def system_of_matrix(matrix: MatrixModel, names: Sequence[Hashable] | None = None) -> System:
    if names is None:
        return _assemble(_matrix=matrix)
    return system_of(checked_model(matrix.description(names)))


def with_reading(system: System, source: str, reading: Reading) -> System:
    """The system with the account of how it was read, if its reader gave one."""
    if not reading:
        return system
    size = str(system._plant)
    if not system._plant:
        states, transitions = len(system.states), _transition_count(system)
        size = f"{counted(states, 'state')} and {counted(transitions, 'transition')}"
    if not system._plant and (system._matrix or len(system._model.starts) == 1):
        reading.say(f"starts in {named([system.initial])}")
    return _assemble(**vars(system) | {"reading": reading.text(source, size)})


def _transition_count(system: System) -> int:
    return system._matrix.rates.nnz if system._matrix else len(system._model.transitions)


def _assemble(**parts: object) -> System:
    system = object.__new__(System)
    vars(system).update(parts)
    return system


def description_of(diagram: nx.DiGraph, in_symbols: bool = False) -> Description:
    states: list[Any] = [(state, _present(keys), "") for state, keys in diagram.nodes(data=True)]
    transitions: list[Any] = [(i, j, _present(keys), "") for i, j, keys in diagram.edges(data=True)]
    return without_foreign_keys(
        Description(dict(diagram.graph), states, transitions, in_symbols=in_symbols)
    )


def _present(keys: Mapping[Any, Any]) -> dict[Any, Any]:
    """Without the gaps of a DataFrame, which are NaN or NA."""
    return {
        key: value
        for key, value in keys.items()
        if not (isinstance(value, float | np.floating) and value != value)
        and type(value).__name__ != "NAType"
    }


def describe(model: Model) -> Description:
    """The model in plain values, without the keys that are at their defaults."""
    names = list(model.numbers)
    attributes: dict[str, Any] = {
        "name": model.name,
        "time": model.discrete and model.time,
        "sojourn": model.exclusive and model.sojourn,
        "initial": True,  # holds its place; the state itself may be 0
        "parameters": {name: each.plain() for name, each in model.parameters.items()}
        | dict.fromkeys(model.symbols),
        "clocks": {", ".join(clock): law for clock, law in model.written_clocks.items()},
        "profit": model.profit and model.profit.text,
        "discount": model.discount and model.discount.plain(),
        "race": model.race == "afresh" and model.race,
        "measures": {name: each.text for name, each in model.measures.items()},
        "notation": dict(model.notation),
    }
    attributes = {key: value for key, value in attributes.items() if value}
    attributes["initial"] = names[model.initial]
    if model.states[model.initial].start:
        del attributes["initial"]
    return Description(
        attributes,
        [(state.name, state_keys(state), "") for state in model.states],
        [(names[t.source], names[t.target], transition_keys(t), "") for t in model.transitions],
    )


def state_keys(state: State) -> dict[str, Any]:
    """A state's keys, but for those at their defaults."""
    keys: dict[str, Any] = {"up": state.up}
    if state.failed == state.up:
        keys["failed"] = state.failed
    if state.capacity != ONE:
        keys["capacity"] = state.capacity.plain()
    optional = {
        "busy": list(state.jobs) or state.busy,
        "tags": list(state.tags),
        "label": state.label,
        "paused": list(state.paused),
        "pos": list(state.pos or ()),
    }
    if state.start:
        keys["start"] = state.start.plain()
    return keys | {key: value for key, value in optional.items() if value}


def transition_keys(transition: Transition) -> dict[str, Any]:
    counts = [name if n == 1 else f"{n}*{name}" for name, n in Counter(transition.count).items()]
    keys = transition._asdict() | {"source": None, "target": None, "count": counts}
    if isinstance(transition.restart, tuple):
        keys["restart"] = list(transition.restart)
    return {
        key: value.plain() if isinstance(value, Expression) else value
        for key, value in keys.items()
        if value
    }


def _by_meant_names(
    model: Model, parameters: Mapping[str, Any], clocks: Mapping[Any, Any]
) -> dict[str, Any]:
    """`alpha` stands for α, unless one of the new values uses it as a parameter of its own."""
    texts = " ".join(
        each for each in (*parameters.values(), *clocks.values()) if isinstance(each, str)
    )
    used = set(re.findall(r"\w+\b(?!\s*[(=])", normal_name(texts)))
    for law in clocks.values():
        if isinstance(law, Parametric):
            used = used.union(*(each.names for each in law.expressions()))
    known = used.union(model.parameter_names)
    changed = {meant_name(name, known): value for name, value in parameters.items()}
    if len(changed) < len(parameters):
        raise ModelError(f"one parameter is set twice among {listing(parameters)}")
    return changed


def with_numbers(model: Model, changed: Mapping[str, Any]) -> Model | None:
    """The quick way, when known parameters get plain numbers; else None."""
    try:
        parsed = {name: parse(value) for name, value in changed.items()}
    except ModelError:
        return None
    if model.symbols or any(
        name not in model.parameters or each.names for name, each in parsed.items()
    ):
        return None
    if any(("gamma", 1) in each.steps for each in parsed.values()):
        return None
    result = dataclasses.replace(model, parameters={**model.parameters, **parsed}, lines={})
    check_numbers(result)
    warn_of_negative_correlation(Values(result))
    return result


def _rebuilt(
    model: Model,
    parameters: Mapping[str, Any],
    clocks: Mapping[Any, Any],
    initial: Hashable | None,
    sojourn: str | None,
) -> Model:
    """The model with these changes, checked again from its description."""
    description = describe(model if initial is None else model.starting_in(model.initial))
    given = {clock_names(clock_meant(key, model.laws) or key): law for key, law in clocks.items()}
    replaced = [name for names in given for name in names]
    problems = [unknown("clock", name, model.laws) for name in replaced if name not in model.laws]
    merged: dict[tuple[str, ...], Any] = {}
    for names, law in model.written_clocks.items():
        if names in given or not set(names) & set(replaced):
            merged[names] = law
        else:  # the other half of a pair keeps its marginal
            merged.update({(name,): model.laws[name] for name in names if name not in replaced})
    description.attributes["clocks"] = {", ".join(n): law for n, law in (merged | given).items()}
    description.attributes["parameters"] = {
        **model.parameters,
        **dict.fromkeys(model.symbols),
        **parameters,
    }
    for key, value in (("initial", initial), ("sojourn", sojourn)):
        if value is not None:
            description.attributes[key] = value
    texts = [normal_name(str(value)) for value in (*parameters.values(), *given.values())]
    new = [name for name in parameters if name not in model.parameter_names]
    try:
        result = checked_model(description)
        used = result.names_used()
    except ModelError as error:
        problems += error.problems
        used = {name for name in new if any(name in text for text in texts)}
    problems[:0] = [unknown("parameter", n, model.parameters) for n in new if n not in used]
    if problems:
        raise ModelError(*problems)
    return result
