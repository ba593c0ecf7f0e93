"""The graphical route from the kernel to the measures, and the measures themselves."""

import dataclasses
import math
import re
from collections.abc import Iterator
from typing import Any

from rpgt.core.results import route
from rpgt.display.blocks import Block, Formula, Heading, Rich
from rpgt.display.paper.system_sections import in_words
from rpgt.display.paper.typesetter import Typesetter, cited, joined
from rpgt.engine.graphical.base_state_choice import ranking_of
from rpgt.engine.graphical.circuit_levels import circuit_table, level_name
from rpgt.engine.graphical.search import regions_along
from rpgt.engine.graphical.simple_paths import Path
from rpgt.formats.state_names import printed_index
from rpgt.formulas.derivation_steps import Step
from rpgt.formulas.named_parts import NamedParts
from rpgt.formulas.ratios import Ratios
from rpgt.model.measures import rewards
from rpgt.numerics.symbolic import sympy

_MOST_ROWS = 24  # of circuits
_LOOP = (
    "A loop $<L>$ is the probability of coming back to a state without touching those before it "
    "on the way. "
)
_MEANINGS = {
    "failure_frequency": "the frequency of failures",
    "mtbf": "the mean time between failures",
    "mean_up_time": "the mean up time",
    "mean_down_time": "the mean down time",
}


def _with_escapes(parts: Ratios, steps: list[Step]) -> list[Step]:
    """A loop near 1 gives its value to 1 − L, which a calculator could not get from it."""
    escapes, found = parts.escapes if isinstance(parts, NamedParts) else {}, []
    for step in steps:
        if step.symbol in escapes:
            found += [step._replace(value=None), escapes[step.symbol]]
        else:
            found.append(step)
    return found


class GraphicalRoute:
    """`level` is that of the headings."""

    def __init__(self, parts: NamedParts, setter: Typesetter, level: int) -> None:
        self.parts, self.setter, self.level, self.ground = parts, setter, level, parts.ground
        chain, labels = self.ground.chain, self.ground.notation.labels
        self.indices: list[Any] = [
            printed_index(labels[node]) for node in range(len(chain.process.names))
        ]
        self.chain = dataclasses.replace(
            chain, process=dataclasses.replace(chain.process, names=self.indices)
        )
        self.base = self._state(self.indices[self.ground.base])

    def _state(self, index: object) -> Rich:
        return self.setter.math(f"S({index})") if index != "" else Rich("")

    def blocks(self) -> Iterator[Block]:
        yield from self._circuits()
        yield from self._base_state()
        if len(self.ground.region.steps) > 1:
            yield from self._paths()
            yield from self._factors()

    def _circuits(self) -> Iterator[Block]:
        """Those at each state; only the primary ones if there are very many."""
        found = circuit_table(self.chain)
        header, rows, which = found.header, found.rows, ""
        if len(rows) > _MOST_ROWS and header[1] == "level":  # the paths' table has the deeper ones
            header, rows, which = ("state", "circuits"), [r[::2] for r in rows if r[0]], "primary "
        name, table = self.setter.table(
            f"The {which}circuits at each regenerative state.",
            header,
            [(self._state(state), first or "none", *cells) for state, first, *cells in rows],
        )
        yield Heading("Circuits", self.level)
        yield self.setter.say(
            "The primary circuits at a state are the simple cycles through it. At each inner "
            "state of a circuit, the cycles that avoid the states before it are circuits of the "
            "next level. {} lists the {}circuits.",
            name,
            which,
        )
        yield table

    def _base_state(self) -> Iterator[Block]:
        """The ranking, and the author's own choice if that differs."""
        (found,) = ranking_of(self.chain).tables()
        best, is_best = (
            self.indices[self.ground.best_base],
            self.ground.best_base == self.ground.base,
        )
        rows = [(self._state(best), *found.rows[0][1:-1], "the base state" if is_best else "first")]
        for state, *counts, reason in found.rows[1:]:
            before, after = re.split(rf"(?<=than |with ){best}", reason, maxsplit=1)
            rows.append((self._state(state), *counts, Rich(before, self._state(best), after)))
        name, table = self.setter.table(
            "The circuits along all paths from each state, counted.", found.header, rows
        )
        yield Heading("Base state", self.level)
        yield self.setter.say(
            "The base state has the most primary circuits, then the fewest secondary ones along "
            "its paths, and so on. By {} it is {}. No measure depends on the choice{}.",
            name,
            self._state(best),
            "" if is_best else self.setter.text(", and here {} is taken instead", self.base),
        )
        yield table

    def _paths(self) -> Iterator[Block]:
        """Every simple path from the base state, in the order of the factors' terms."""
        steps = self.ground.region.steps
        paths = [Path(regions_along(steps, k), self.indices, None) for k in range(1, len(steps))]
        depth = max(len(path.levels) for path in paths)
        paths.sort(key=lambda path: self.indices.index(path.states[-1]))
        name, table = self.setter.table(
            Rich("The simple paths from ", self.base, "."),
            ("to", "path", *map(level_name, range(2, depth + 1))),
            [(self._state(p.states[-1]), route(p.states), *p.cells(2, depth)) for p in paths],
        )
        yield Heading("Paths and their circuits", self.level)
        yield self.setter.say(
            "{} gives each simple path from the base state, with the circuits that it carries.",
            name,
        )
        yield table

    def _factors(self) -> Iterator[Block]:
        """The loops, and then the factors in terms of them."""
        setter, parts = self.setter, self.parts
        yield Heading("Path-probability factors", self.level)
        if loops := setter.equations(_with_escapes(parts, parts.loops), packed=True):
            near_one = (
                " Where $<L>$ is near 1, $1 - <L>$ is summed as the probability of leaving the "
                "loop, so that no digits are lost."
            )
            yield setter.say(
                _LOOP
                + "The loops are given by {}."
                + (near_one if any(each.symbol in parts.escapes for each in parts.loops) else ""),
                cited(loops),
            )
            yield from loops
        factors = setter.equations(parts.factors)
        yield setter.say(
            "The factor $<V>_{i,j}$ is the mean number of regenerations in $<S>_j$ between two in "
            "$<S>_i$. It is the sum over the paths to $<S>_j$, where a path stands for the product "
            "of its probabilities"
            + (", and is divided by $1 - <L>$ for each loop that it carries" if loops else "")
            + ". From {} the factors are given by {}.",
            self.base,
            cited(factors),
        )
        yield from factors


class Measures:
    """Each measure beside its own numerator, by either route."""

    def __init__(self, parts: Ratios, setter: Typesetter, level: int) -> None:
        self.parts, self.setter, self.level, self.ground = parts, setter, level, parts.ground
        self.model, self.by_paths = self.ground.values.model, isinstance(parts, NamedParts)

    def _section(
        self,
        title: str,
        template: str,
        groups: list[list[Step]],
        *values: object,
        digits: int | None = None,
    ) -> Iterator[Block]:
        """Only a group shares a line. Parts that the recursive route gave are not repeated."""
        printed = set() if self.by_paths else {step.symbol for step in self.setter.printed}
        lines: list[Formula] = []
        for group in groups:
            new = [s for s in group if s.symbol not in printed or "(" not in s.symbol.name]
            lines += self.setter.equations(
                _with_escapes(self.parts, new), packed=True, digits=digits
            )
        yield Heading(title, self.level)
        yield self.setter.say(template, *values, cited(lines))
        yield from lines

    def blocks(self) -> Iterator[Block]:
        """The measures of every paper first, and last the profit."""
        math, left = self.setter.math, dict(self.parts.measures)
        yield from self._mtsf()
        yield from self._availability(left.pop("availability"), left.pop("unavailability"))
        yield from self._section(
            "Busy period",
            "The share of time {} in which the repairman is busy is given by {}.",
            [left.pop("busy")],
            math("busy"),
        )
        yield from self._section(
            "Visits",
            "The number {} of the repairman's visits per unit of time is given by {}.",
            [left.pop("visits")],
            math("visits"),
        )
        stated = {name: left.pop(name) for name in self.model.stated}
        meanings = joined(self._meaning(name) for name in left)
        yield from self._section(
            "Other measures", "In the same way, {} are given by {}.", [*left.values()], meanings
        )
        for name, steps in stated.items():
            what = "profit per unit of time" if name == "profit" else "model's own measure"
            title = in_words(name)
            yield from self._section(
                title[0].upper() + title[1:],
                f"The {what} {{}} is given by {{}}.",
                [steps],
                math(name),
                digits=self._digits_left(steps[-1]),
            )

    def _mtsf(self) -> Iterator[Block]:
        """With a word on each kind of symbol that it needs."""
        *first, last = life = self.parts.before_failure
        symbols, text = " ".join(str(each.symbol) for each in life), ""
        if "V'" in symbols:
            text += (
                "The factors $\\hat{<V>}$ count the regenerations when the failed states are taken "
                "away. "
            )
        if isinstance(self.parts, NamedParts) and "L(" in symbols and not self.parts.loops:
            text += (  # no section on the factors has said so
                f"{_LOOP}A path, in brackets, stands for the product of its probabilities, and is "
                "divided by $1 - <L>$ for each loop that it carries. "
            )
        if "D()" in symbols:
            text += (
                "The mean time from the start until a return to it or a failure is $<N>$, and the "
                "probability that the failure comes first is $<D>$. "
            )
        yield from self._section(
            "Mean time to system failure",
            text + "The mean time to system failure {} is given by {}.",
            [*([each] for each in first), [last]],
            self.setter.math("mtsf"),
        )

    def _availability(self, up: list[Step], down: list[Step]) -> Iterator[Block]:
        """One near 1 gets its last digits from the unavailability."""
        math, (*numerator, share), groups = self.setter.math, up, [[self.parts.cycle], up, down]
        if self.setter.is_near_one(share.value):
            complement = share._replace(forms=(1 - down[-1].symbol,))
            groups = [groups[0], [*numerator, share._replace(value=None)], down, [complement]]
        text = "Each long-run measure is its numerator over the same denominator. "
        if self.by_paths:
            text = (
                "The mean time between two regenerations in the base state is $<D>_1$. Each "
                "long-run measure is what such a cycle earns, $<N>_k$, over $<D>_1$. "
            )
        yield from self._section(
            "Availability",
            text + "The availability {} and the unavailability {} are given by {}.",
            groups,
            math("availability"),
            math("unavailability"),
        )

    def _digits_left(self, step: Step) -> int | None:
        """Where its terms cancel, a profit has fewer digits than the measures in it."""
        (formula,), value = step.forms, self.ground.value
        if not step.value or not math.isfinite(step.value):
            return None
        measures = [e for e in formula.free_symbols if e.name not in self.model.parameter_names]
        size = sum(abs(value(each * sympy.diff(formula, each))) for each in measures)
        if not abs(step.value) < size < math.inf:
            return None
        return max(self.setter.digits - round(math.log10(size / abs(step.value))), 1)

    def _meaning(self, name: str) -> Rich:
        symbol, words = self.setter.math(name), in_words(name.removeprefix("busy_"))
        if name in _MEANINGS:
            return Rich(_MEANINGS[name], " ", symbol)
        if rewards(self.model)[name].transitions:
            return Rich("the frequency ", symbol, " of ", words)
        if self.setter.has_crews and name.startswith("busy_"):
            return Rich("the share ", symbol, f" of time in which the crew {words} is busy")
        where = "on " if name.startswith("busy_") else "in "
        return Rich("the share ", symbol, " of time spent ", where, words)
