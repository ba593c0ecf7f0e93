"""`derive`: the worked derivation, in the sections of a paper."""

from collections.abc import Iterable, Iterator

from rpgt.core.boundary import public
from rpgt.core.errors import listing
from rpgt.core.results import Table, route
from rpgt.display import html, latex, markdown
from rpgt.display.blocks import Block, Heading, Paragraph
from rpgt.display.equations import equation
from rpgt.display.text import for_console
from rpgt.engine.graphical.base_state_choice import ranking_of
from rpgt.engine.graphical.circuit_levels import circuit_table, level_name
from rpgt.engine.graphical.search import regions_along
from rpgt.engine.graphical.simple_paths import Path as SimplePath
from rpgt.formulas.derivation_steps import DerivationSteps, Step
from rpgt.model.measures import MEAN_TIMES
from rpgt.model.system import Diagram, model_of
from rpgt.regeneration.kernel_table import routes


class Derivation:
    """Prints as Markdown. `steps` maps each quantity's name, such as `V(0,4)`, to its formulas."""

    def __init__(self, derivation: DerivationSteps) -> None:
        self._derivation = derivation
        self.title = derivation.chain.process.model.name or "Derivation"
        steps = [
            *derivation.kernel,
            *derivation.factors,
            *derivation.before_failure,
            *derivation.measures.values(),
        ]
        self.steps = {step.symbol.name: step for step in steps}

    def blocks(self, level: int = 2) -> list[Block]:
        return list(_Writer(self._derivation, level).sections())

    def to_markdown(self) -> str:
        return markdown.to_markdown([Heading(self.title, 1), *self.blocks()])

    def to_latex(self) -> str:
        """A whole article, for pdflatex."""
        return latex.to_article(self.title, self.blocks())

    def to_html(self) -> str:
        """A whole page."""
        return html.to_page(self.title, self.blocks())

    def __repr__(self) -> str:
        return for_console(self.to_markdown())

    _repr_markdown_ = to_markdown


@public
def derive(system: Diagram) -> Derivation:
    """The derivation by the paths method, from transition probabilities to profit.

    >>> rpgt.derive(rpgt.example("series_with_standby")).steps["V(0,2)"].forms
    (p(0,2)/(-p(2,3)*p(3,2) + 1), p(0,2)/(1 - p(2,3)))
    """
    return Derivation(DerivationSteps(model_of(system, in_symbols=True)))


class _Writer:
    def __init__(self, derivation: DerivationSteps, level: int) -> None:
        self.derivation, self.level, self.chain = derivation, level, derivation.chain
        self.notation, self.names = derivation.notation, derivation.chain.process.names
        self.passes = {}
        for node in self.chain.periods:
            found = routes(self.chain, node)
            targets = [target for target, _ in found]
            for target, via in found:
                if via and targets.count(target) == 1:
                    upper = ",".join(self.notation.labels[each] for each in via)
                    self.passes[self.notation.name("p", node, target)] = upper

    def show(self, steps: Iterable[Step], starting: str | tuple[str, ...] = "") -> list[Block]:
        return [
            equation(*step, self.passes, self.chain.process.model.parameter_names)
            for step in steps
            if step.symbol.name.startswith(starting)
        ]

    def sections(self) -> Iterator[Block]:
        yield from self.kernel()
        yield from self.structure()
        yield from self.time_to_failure()
        yield from self.long_run()

    def kernel(self) -> Iterator[Block]:
        """The sections on transition probabilities and mean sojourn times."""
        process, steps = self.chain.process, self.derivation.kernel
        yield Heading("Transition probabilities", self.level)
        if self.notation.numbered:
            rows = [(self.notation.labels[node], str(name)) for node, name in enumerate(self.names)]
            yield Table("The index of each state in formulas", ("index", "state"), rows)
        text = "From a regeneration in state i, the next is in state j with probability p(i,j)."
        if process.model.laws:
            text += (
                " For a clock g, g*(s) is the Laplace–Stieltjes transform of its law, and "
                "m with the index g is its mean."
            )
        if entries := {
            (self.names[m.source], self.names[m.target]): 0
            for ms in process.moves
            for m in ms
            if m.carries
        }:
            moves = listing((f"{source} → {target}" for source, target in entries), 30)
            text += (
                f" A clock runs on across {moves}, so those entries are not regeneration "
                "points; an upper index names the states passed on the way."
            )
        yield from map(Paragraph, [text, *self.derivation.remarks])
        yield from self.show(steps, ("a(", "p("))
        yield Heading("Mean sojourn times", self.level)
        text = "The mean time from a regeneration in i to the next is μ(i)."
        if entries:
            text += " Where it is spent in several states k, it is the sum of the parts μ(i,k)."
        if process.model.exclusive:
            text += " Each is counted without the step of entry."
        if absorbing := [
            self.names[node] for node, period in self.chain.periods.items() if not period.exits
        ]:
            text += f" State {absorbing[0]} is never left, so in the long run it has all the time."
        yield Paragraph(text)
        yield from self.show(steps, "μ(")
        if counted := self.show(steps, "n"):
            yield Paragraph("Meanwhile the move from k to l is made n(i,k,l) times on average.")
            yield from counted

    def structure(self) -> Iterator[Block]:
        """The sections on circuits, the base state, paths and factors."""
        yield Heading("Circuits", self.level)
        yield Paragraph(
            "The primary circuits at a state are the simple cycles through it. At each inner state "
            "of a circuit, the cycles that avoid the states before it are circuits of the "
            "next level."
        )
        yield circuit_table(self.chain)
        yield Heading("Base state", self.level)
        base = self.names[self.derivation.base]
        yield Paragraph(
            "The base state has the most primary circuits, then the fewest secondary ones along "
            f"its paths, and so on. That is state {base}. No measure depends on the choice."
        )
        yield from ranking_of(self.chain).tables()
        yield Heading("Paths and their circuits", self.level)
        steps = self.derivation.region.steps
        found = [
            SimplePath(regions_along(steps, index), self.names, None)
            for index in range(1, len(steps))
        ]
        depth = max([2, *(len(path.levels) for path in found)])
        header = ("to", "path", *map(level_name, range(2, depth + 1)))
        found.sort(key=lambda path: self.names.index(path.states[-1]))
        rows = [(str(path.states[-1]), route(path.states), *path.cells(2, depth)) for path in found]
        yield (
            Table(f"Simple paths from state {base}", header, rows)
            if rows
            else Paragraph("No path leaves the base state.")
        )
        yield Heading("Path-probability factors", self.level)
        yield Paragraph(
            "V sums, over the paths to a state, the product of the path's probabilities divided by "
            "1 − L at each of its states, where L sums the circuits there, weighed by the "
            "same rule."
        )
        yield from self.show(self.derivation.factors)

    def time_to_failure(self) -> Iterator[Block]:
        yield Heading("Mean time to system failure", self.level)
        if self.derivation.before_failure:
            yield Paragraph(
                "The same rule on the failure-free paths and circuits from the initial state gives "
                "U(j), the mean number of regenerations in j before the first failure."
            )
        else:
            yield Paragraph("The system either starts in a failed state, or may never fail.")
        if primed := self.show(self.derivation.kernel, ("a'", "p'", "μ'")):
            yield Paragraph("A prime marks what changes when time stops at the failure, F.")
            yield from primed
        yield from self.show([*self.derivation.before_failure, self.derivation.measures["mtsf"]])

    def long_run(self) -> Iterator[Block]:
        """The sections on availability, busy period, visits, the other measures and profit."""
        steps = {name: step for name, step in self.derivation.measures.items() if name != "mtsf"}
        profit = [steps.pop("profit")] if "profit" in steps else []
        parts = (
            (
                "Availability",
                ["cycle length", "availability", "unavailability"],
                "D is the mean time between two regenerations in the base state. Each "
                "long-run measure is what such a cycle earns, over D.",
            ),
            (
                "Busy period",
                [name for name in steps if name.startswith("busy")],
                "The share of time in which the repairman is busy:",
            ),
            ("Visits", ["visits"], "The repairman's visits per unit of time:"),
        )
        for title, names, text in parts:
            yield from (
                Heading(title, self.level),
                Paragraph(text),
                *self.show(map(steps.pop, names)),
            )
        yield Heading("Failure frequency and other measures", self.level)
        yield from self.show(
            steps[name] for name in sorted(steps, key=lambda name: name in MEAN_TIMES)
        )
        yield Heading("Profit", self.level)
        yield from self.show(profit) or [Paragraph("The model states no profit.")]
