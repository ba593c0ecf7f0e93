"""`inspector`: one offline page on which circuits, paths and base states can be tried.

Every number is worked out here. The page's script only shows and hides.
"""

import itertools
import re
from collections.abc import Hashable, Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError, holding_warnings
from rpgt.core.results import Table, route
from rpgt.display.figures.drawing import for_print, highlighted
from rpgt.display.html import to_html
from rpgt.engine.graphical.base_state_choice import ranking_of
from rpgt.engine.graphical.circuit_levels import Circuits, level_name, search_of
from rpgt.engine.graphical.factors import PathWeights
from rpgt.engine.graphical.search import CircuitRegion, regions_along
from rpgt.engine.solver import solve
from rpgt.formats.text_files import FilePath, suffix_of, write_text
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, model_of, system_of
from rpgt.numerics.arithmetic import summed
from rpgt.regeneration.process import Phase
from rpgt.regeneration.without_numbers import best_chain, structure_chain

_MOST_CIRCUITS = 6  # that are listed for one loop


class Inspector:
    """Shows inline in a notebook. `html` is the whole page."""

    def __init__(self, html: str) -> None:
        self.html = html

    @public
    def save(self, path: FilePath) -> None:
        suffix_of(path, (".html", ".htm"))
        write_text(path, self.html)

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" style="width:100%;height:44rem;border:0"'
        return f'<iframe title="Circuits" {frame} srcdoc="{escape(self.html)}"></iframe>'


@public
def inspector(system: Diagram, path: FilePath | None = None) -> Inspector:
    """A page that shows each state's circuits, and the paths and factors from any base state.

    >>> "<svg" in rpgt.inspector(rpgt.example("series_with_standby"), "circuits.html").html
    True
    """
    page = Inspector(_Page(model_of(system, in_symbols=True)).html())
    if path is not None:
        page.save(path)
    return page


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, int | float) else str(value)


def _in_symbols(states: Sequence[Hashable]) -> str:
    return "·".join(f"p({source},{target})" for source, target in itertools.pairwise(states))


class _Page:
    def __init__(self, model: Model) -> None:
        self.model, self.drawing = model, for_print(model, indexed=False)
        self.chain = structure_chain(system_of(model))
        self.names, self.search = self.chain.process.names, search_of(self.chain)
        weighed = best_chain(model, exact=False)
        self.rows = {
            i: {j: w / weighed.scale(i) for j, w in row.items()} for i, row in weighed.rows.items()
        }
        self.weights = PathWeights(self.rows, rounds=model.has_numbers)
        moves = itertools.chain.from_iterable(self.chain.process.moves)
        self.carrying = {number for move in moves if move.carries for number in move.made}
        self.nodes, self.buttons = {name: node for node, name in enumerate(self.names)}, 0
        self._loops: dict[CircuitRegion, tuple[str, set[str]]] = {}

    def _parts(self, states: Sequence[Hashable]) -> set[str]:
        """The states and arrows of the diagram that a circuit or path passes."""
        plain = [each.state if isinstance(each, Phase) else each for each in states]
        arrows: set[int] = set()
        for ends, own in zip(itertools.pairwise(plain), itertools.pairwise(states), strict=True):
            if ends[0] != ends[1] or not isinstance(own[0], Phase):
                arrows |= highlighted(self.model, ends, self.carrying)
        touched = {
            *map(self.model.number, plain),
            *(end for n in arrows for end in self.model.transitions[n][:2]),
        }
        return {*(f"s{each}" for each in touched), *(f"t{each}" for each in arrows)}

    def _loop(self, region: CircuitRegion) -> tuple[str, set[str]]:
        """A line on the loop at one state of a path, and the parts of its circuits."""
        if region not in self._loops:
            circuits = [[self.names[node] for node in each] for each in sorted(region.circuits)]
            shown = [*map(route, circuits[:_MOST_CIRCUITS])]
            shown += [f"and {len(circuits) - len(shown)} more"] if circuits[len(shown) :] else []
            name, left = self.names[region.state], _shown(self.weights.divisor(region))
            line = f"At {name} it carries the loop L({name}) of {' '.join(shown)}: "
            parts = set().union(*map(self._parts, circuits))
            self._loops[region] = f"{line}1 − L({name}) = {left}.", parts
        return self._loops[region]

    def _button(self, states: Sequence[Hashable], *more: str, loops: Iterable[str] = ()) -> str:
        """A circuit or path, with the parts of the diagram that it lights up, and its weight."""
        self.buttons += 1
        if self.buttons > limits.INSPECTED_ROUTES:
            raise LimitError(
                f"the inspector stops at {limits.INSPECTED_ROUTES:,} circuits and paths"
            )
        weight: Any = 1
        for source, target in itertools.pairwise(states):
            weight = weight * self.rows[self.nodes[source]][self.nodes[target]]
        text = "\n".join([f"{route(states)} = {_in_symbols(states)} = {_shown(weight)}.", *more])
        parts = self._parts(states)
        keys = {"parts": parts, "loops": set(loops) - parts}
        lists = " ".join(f'data-{key}="{" ".join(sorted(each))}"' for key, each in keys.items())
        return f'<button {lists} data-weight="{escape(text)}">{escape(route(states))}</button>'

    def _path(self, regions: list[CircuitRegion], term: Any) -> str:
        """A path's button, which also shows the loops that it carries and its term of V."""
        states = [self.names[each.state] for each in regions]
        looped = [each for each in regions[1:] if each.closing]
        loops = [self._loop(each) for each in looped]
        divisors = "".join(f"/(1 − L({self.names[each.state]}))" for each in looped)
        added = f"It adds {_in_symbols(states)}{divisors} = {_shown(term)} to the factor."
        lines = [line for line, _ in loops] or ["It carries no loop."]
        return self._button(states, *lines, added, loops=(p for _, own in loops for p in own))

    def _state(self, name: Hashable) -> str:
        """Its name, with its label."""
        state = self.model.states[
            self.model.number(name.state if isinstance(name, Phase) else name)
        ]
        return escape(f"{name} ({state.label})" if state.label else str(name))

    def _circuits(self, state: int) -> str:
        """A state's panel: the circuits at it, or at each of its phases."""
        nodes, parts = [n for n in self.chain.periods if self.chain.process.states[n] == state], []
        for node in nodes:
            levels = Circuits(self.chain, self.search.region(node)).levels or [[]]
            rows = (
                f"<tr><th>{level_name(k)}<td>{''.join(map(self._button, each)) or 'none'}"
                for k, each in enumerate(levels, start=1)
            )
            parts.append(
                "<h2>Circuits at state "
                f"{self._state(self.names[node])}</h2><table>{''.join(rows)}</table>"
            )
        name = self._state(self.model.states[state].name)
        none = f"<h2>State {name}</h2><p>No regeneration happens here, so it has no circuits."
        return f'<section data-state="s{state}" hidden>{"".join(parts) or none}</section>'

    def _base(self, base: Hashable) -> str:
        """A base state's panel: the paths and factors from it, and the measures by them."""
        steps = self.search.region(self.nodes[base]).steps
        terms = self.weights.along(steps)
        ends = [step.region.state for step in steps]
        paths = [self._path(regions_along(steps, k), e) if k else "" for k, e in enumerate(terms)]
        rows = (
            f"<tr><td>{self._state(self.names[node])}<td>{escape(_shown(factor))}<td>"
            + "".join(p for p, end in zip(paths, ends, strict=True) if end == node)
            for node, factor in sorted(summed(list(zip(ends, terms, strict=True))).items())
        )
        measures = ""
        if self.model.has_numbers:
            with holding_warnings():
                solution = solve(system_of(self.model), "paths", base=base)
            measures = to_html([Table("Measures", ("measure", "value"), list(solution.items()))])
        table = f'<table class="factors"><tr><th>state<th>factor V<th>paths{"".join(rows)}</table>'
        return f'<section data-base="{self.nodes[base]}" hidden>{table}{measures}</section>'

    def html(self) -> str:
        """The template, filled with the diagram and every panel."""
        ranking, picture = ranking_of(self.chain), self.drawing.to_bytes("svg").decode()
        picture = re.sub(
            r'<title>.*?</title>|<!--.*?-->| xmlns(:xlink)?="[^"]*"',
            "",
            picture[picture.index("<svg") :],
            flags=re.DOTALL,
        )
        template = Path(__file__).parents[1] / "templates" / "inspector.html"
        return Template(template.read_text(encoding="utf-8")).substitute(
            title=escape(self.model.name or "Circuits"),
            diagram=picture,
            circuits="\n".join(map(self._circuits, range(len(self.model.states)))),
            options="".join(
                f'<option value="{self.nodes[each.state]}">{self._state(each.state)}'
                for each in ranking
            ),
            bases="\n".join(self._base(each.state) for each in ranking),
            ranking=to_html(ranking.tables()),
            first=f"s{self.chain.process.states[self.nodes[ranking[0].state]]}",
        )
