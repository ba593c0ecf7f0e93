"""Hypothesis strategies for diagrams, and an assertion that the methods agree on one.

Each strategy but `plants` gives a networkx `MultiDiGraph` on the states 0, 1, 2, ... that starts in
0, with every state reachable. Rates and probabilities are fractions, so `exact=True` applies to all
that have no laws.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import networkx as nx

from rpgt.core.errors import holding_warnings
from rpgt.core.extras import require
from rpgt.model.system import Diagram, System
from rpgt.plants.construction import plant
from rpgt.plants.definition import DISCIPLINES
from rpgt.studies.validation import cross_validate

st = require("hypothesis.strategies", "testing")

__all__ = [
    "assert_methods_agree",
    "diagrams",
    "discrete_diagrams",
    "general_diagrams",
    "laws",
    "overlapping_diagrams",
    "plants",
    "reducible_diagrams",
    "semi_markov_diagrams",
    "stiff_diagrams",
    "strongly_connected_diagrams",
]

Strategy = Any
_Draw = Callable[[Strategy], Any]


def assert_methods_agree(system: Diagram, exact: bool = False, tolerance: float = 1e-9) -> None:
    """Raise `AssertionError`, with each method's values, unless `cross_validate` is content.

    >>> rpgt.testing.assert_methods_agree(rpgt.example("series_with_standby"), exact=True)
    """
    with holding_warnings():  # several closed classes are no fault here
        validation = cross_validate(system, exact, tolerance)
    if not validation.ok:
        raise AssertionError(f"\n{validation}")


def diagrams(
    max_states: int = 6,
    *,
    strongly_connected: bool | None = None,
    stiff: bool = False,
    self_loops: bool = True,
    parallel: bool = True,
) -> Strategy:
    """Diagrams of rates, with failed, reduced, busy and tagged states.

    Args:
        strongly_connected: True for those only, False for reducible ones only, None for both.
        stiff: spread the rates over 12 decades.
        self_loops, parallel: allow a transition into its own state, or two with the same ends.

    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(rpgt.testing.diagrams())
    ... def availability_is_a_share(diagram):
    ...     rpgt.testing.assert_methods_agree(diagram, exact=True)
    >>> availability_is_a_share()
    """
    digits = st.integers(1, 40)
    if stiff:
        rates = st.builds(
            lambda n, decade: Fraction(n, 4) * Fraction(10) ** decade, digits, st.integers(-10, 2)
        )
    else:
        rates = st.builds(Fraction, digits, st.integers(1, 10))

    def build(draw: _Draw) -> nx.MultiDiGraph:
        connected = draw(st.booleans()) if strongly_connected is None else strongly_connected
        size = draw(st.integers(1 if connected else 2, max(2, max_states)))
        graph = nx.MultiDiGraph(initial=0, profit="10*availability - 2*busy - visits")
        graph.add_nodes_from((state, _state(draw, state)) for state in range(size))
        for source, target in _ends(draw, size, connected):
            if (self_loops or source != target) and (
                parallel or not graph.has_edge(source, target)
            ):
                graph.add_edge(source, target, rate=draw(rates))
        for *_, keys in graph.edges(data=True):
            keys.update(draw(st.sampled_from([{}, {}, {}, {"count": "events"}, {"visit": True}])))
        return graph

    return st.composite(build)()


def _state(draw: _Draw, state: int) -> dict[str, Any]:
    kinds = [
        {"up": True},
        {"up": False},
        {"up": True, "capacity": Fraction(1, 2)},
        {"up": False, "failed": False},
    ]
    keys = draw(st.sampled_from(kinds[::2] if state == 0 else kinds + kinds[:2]))
    return (
        keys
        | {"busy": draw(st.sampled_from([False, True, "repair"]))}
        | draw(st.sampled_from([{}, {"tags": "marked"}]))
    )


def _ends(draw: _Draw, size: int, connected: bool) -> list[tuple[int, int]]:
    states = st.integers(0, size - 1)
    ends = [(draw(st.integers(0, state - 1)), state) for state in range(1, size)]
    ends += draw(st.lists(st.tuples(states, states), max_size=2 * size))
    if connected:
        return ends + [(state, draw(st.integers(0, state - 1))) for state in range(1, size)]
    cut = draw(st.integers(1, size - 1))  # nothing leads back across it
    return [(source, target) for source, target in ends if not target < cut <= source]


def strongly_connected_diagrams(max_states: int = 6) -> Strategy:
    """Diagrams in which every state leads to every other.

    >>> from hypothesis import find
    >>> nx.is_strongly_connected(find(rpgt.testing.strongly_connected_diagrams(), bool))
    True
    """
    return diagrams(max_states, strongly_connected=True)


def reducible_diagrams(max_states: int = 6) -> Strategy:
    """Diagrams with transient states, and perhaps absorbing ones or several closed classes.

    >>> from hypothesis import find
    >>> nx.is_strongly_connected(find(rpgt.testing.reducible_diagrams(), bool))
    False
    """
    return diagrams(max_states, strongly_connected=False)


def stiff_diagrams(max_states: int = 6) -> Strategy:
    """Strongly connected diagrams with rates over 12 decades.

    >>> from hypothesis import find
    >>> len(find(rpgt.testing.stiff_diagrams(), lambda diagram: len(diagram) > 1))
    2
    """
    return diagrams(max_states, strongly_connected=True, stiff=True)


def discrete_diagrams(max_states: int = 6) -> Strategy:
    """Diagrams in discrete time, in either convention for sojourns.

    >>> from hypothesis import find
    >>> find(rpgt.testing.discrete_diagrams(), bool).graph["time"]
    'discrete'
    """

    def build(draw: _Draw) -> nx.MultiDiGraph:
        graph = draw(diagrams(max_states))
        graph.graph.update(
            time="discrete", sojourn=draw(st.sampled_from(["inclusive", "exclusive"]))
        )
        for state in graph:
            whole = graph.out_degree(state, weight="rate") + draw(st.integers(1, 20))
            for *_, keys in graph.out_edges(state, data=True):
                keys["prob"] = keys.pop("rate") / whole
        return graph

    return st.composite(build)()


def laws() -> Strategy:
    """Named laws of every family, as text, with means near 1.

    >>> from hypothesis import find
    >>> rpgt.Law.of(find(rpgt.testing.laws(), bool)).mean() > 0
    True
    """
    forms = [
        "exponential({a})",
        "deterministic({a})",
        "erlang({n}, {a})",
        "gamma({b}, {a})",
        "weibull({b}, {a})",
        "rayleigh({a})",
        "lognormal({a} - 2, {b}/2)",
        "uniform({a}, {a} + {b})",
        "inverse_gaussian({a}, {b})",
        "lindley({a})",
        "hyperexponential([1/3, 2/3], [{a}, {b}])",
        "hypoexponential([{a}, {b}])",
    ]
    sizes = st.integers(2, 12).map(lambda n: n / 4)
    return st.builds(str.format, st.sampled_from(forms), a=sizes, b=sizes, n=st.integers(1, 4))


def general_diagrams(max_states: int = 5, law: Strategy | None = None) -> Strategy:
    """Diagrams in which one clock, `g`, runs on across some transitions and restarts on others.

    >>> from hypothesis import find
    >>> list(find(rpgt.testing.general_diagrams(), bool).graph["clocks"])
    ['g']
    """

    def build(draw: _Draw) -> nx.MultiDiGraph:
        graph = draw(strongly_connected_diagrams(max_states))
        graph.graph["clocks"] = {"g": draw(laws() if law is None else law)}
        states = st.sampled_from(list(graph))
        for *_, keys in graph.edges(data=True):
            keys["restart"] = draw(st.sampled_from([False, False, False, True]))
        for state in draw(st.lists(states, min_size=1, unique=True)):
            targets = draw(st.lists(states, min_size=1, max_size=2))
            graph.add_edges_from(
                [(state, target) for target in targets], clock="g", prob=Fraction(1, len(targets))
            )
        return graph

    return st.composite(build)()


def overlapping_diagrams(max_states: int = 4, law: Strategy | None = None) -> Strategy:
    """Diagrams with two clocks, `g` and `h`, which start, restart and pause each in its own way.

    Only `g` may be a fixed delay, so that the two never tie.

    >>> from hypothesis import find, settings
    >>> quick = settings(phases=["generate"])
    >>> list(find(rpgt.testing.overlapping_diagrams(), bool, settings=quick).graph["clocks"])
    ['g', 'h']
    """

    def build(draw: _Draw) -> nx.MultiDiGraph:
        """Add the second clock to a diagram with one."""
        graph = draw(general_diagrams(max_states, law))
        second = (laws() if law is None else law).filter(lambda each: "determ" not in str(each))
        graph.graph["clocks"]["h"] = draw(second)
        states = st.sampled_from(list(graph))
        running = draw(st.lists(states, min_size=1, unique=True))
        for state in graph:
            if state in running:
                graph.add_edge(
                    state, draw(states), clock="h", restart=draw(st.sampled_from([False, "g"]))
                )
            elif draw(st.booleans()):
                graph.nodes[state]["paused"] = "h"
        return graph

    return st.composite(build)()


def semi_markov_diagrams(max_states: int = 5, law: Strategy | None = None) -> Strategy:
    """Diagrams in which each way out is drawn first, and then takes a time of its own law.

    >>> from hypothesis import find, settings
    >>> quick = settings(phases=["generate"])
    >>> diagram = find(rpgt.testing.semi_markov_diagrams(), bool, settings=quick)
    >>> all("after" in keys for *_, keys in diagram.edges(data=True))
    True
    """

    def build(draw: _Draw) -> nx.MultiDiGraph:
        graph = draw(strongly_connected_diagrams(max_states))
        for state in graph:
            whole = graph.out_degree(state, weight="rate")
            for *_, keys in graph.out_edges(state, data=True):
                keys.update(
                    prob=keys.pop("rate") / whole, after=draw(laws() if law is None else law)
                )
        return graph

    return st.composite(build)()


def plants(
    max_members: int = 5,
    *,
    while_down: str | None = None,
    tests: bool = False,
    repairs: Strategy | None = None,
) -> Strategy:
    """Plants with crews, spares, switches, modes, common causes, capacities and own diagrams.

    Args:
        max_members: of all its units together.
        while_down: `stop` or `run`; by default both.
        tests: allow hidden failures, found by tests at fixed intervals.
        repairs: a strategy for the laws of some repairs; by default all are rates.

    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(rpgt.testing.plants(3))
    ... def methods_agree(system):
    ...     rpgt.testing.assert_methods_agree(system, exact=True)
    >>> methods_agree()
    """

    @st.composite
    def build(draw: _Draw) -> System:
        """Units until the members are used up, then the crews that they name, and a structure."""
        units: dict[str, dict[str, Any]] = {}
        left = draw(st.sampled_from(range(max_members, 0, -1)))
        while left:
            count = draw(st.integers(1, min(left, 3)))
            units[f"u{len(units)}"] = _unit(draw, count, list(units), tests, repairs)
            left -= count
        crew = st.fixed_dictionaries(
            {"repairmen": st.integers(1, 2), "discipline": st.sampled_from(DISCIPLINES)}
        )
        crews = {
            name: draw(crew) for name in sorted({u["crew"] for u in units.values() if "crew" in u})
        }
        up = _structure(draw, [*units, *draw(st.lists(st.sampled_from(list(units)), max_size=1))])
        way = while_down or draw(st.sampled_from(["stop", "run"]))
        with holding_warnings():  # a standby may have no spare
            return plant(units, crews=crews, up=up, while_down=way)

    return build()


def _unit(
    draw: _Draw, count: int, earlier: list[str], tests: bool, repairs: Strategy | None
) -> dict[str, Any]:
    """A unit's keys, which all go together."""
    rate = st.builds(Fraction, st.integers(1, 12), st.just(8))

    def maybe(**keys: Strategy) -> dict[str, Any]:
        return (
            {key: draw(each) for key, each in keys.items()} if draw(st.integers(0, 2)) == 2 else {}
        )

    def mode(is_hot: bool) -> dict[str, Any]:
        keys = {
            "failure": draw(rate) / 4,
            "repair": draw(rate if repairs is None else rate | repairs),
        }
        keys |= maybe(common_cause=st.just(Fraction(1, 5)))
        return keys | (maybe(test=st.sampled_from([2, 3, 6])) if tests and is_hot else {})

    unit = {"count": count, "needs": draw(st.integers(1, count))}
    form = draw(st.sampled_from(["plain", "plain", "modes", "diagram"]))
    unit |= maybe(standby=st.just("cold") | rate if form == "plain" else st.just("cold"))
    unit |= maybe(runs=st.integers(unit["needs"], count)) | maybe(
        capacity=st.sampled_from([0.5, 0.4])
    )
    unit |= maybe(switch=st.just(Fraction(3, 4)), switch_repair=rate)
    unit |= maybe(spare_for=st.sampled_from(earlier)) if earlier else {}
    if crew := draw(st.sampled_from(["fitter", "", "fitter", "wirer"])):
        unit["crew"] = crew
    if form == "plain":
        unit |= mode("standby" not in unit)
        return unit | (maybe(stagger=st.just(value=True)) if "test" in unit else {})
    if form == "modes":
        return unit | {"modes": {name: mode("standby" not in unit) for name in ("light", "heavy")}}
    ends = [("good", "worn"), ("worn", "torn"), ("torn", "good"), ("worn", "good")]
    work = [False, False, True, draw(st.booleans())]
    states = {"good": {"up": True}, "worn": {"up": True, "capacity": 0.75}, "torn": {"up": False}}
    transitions = [
        {"from": source, "to": target, "rate": draw(rate), "work": is_work}
        for (source, target), is_work in zip(ends, work, strict=True)
    ]
    return unit | {"states": states, "transitions": transitions}


def _structure(draw: _Draw, names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    if len(names) > 2 and draw(st.booleans()):
        return f"at_least({draw(st.integers(1, len(names)))}, {', '.join(names)})"
    cut, joint = draw(st.integers(1, len(names) - 1)), draw(st.sampled_from(["or", "and"]))
    return f"({_structure(draw, names[:cut])} {joint} {_structure(draw, names[cut:])})"
