"""`report`: a whole study in one document."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, holding_warnings, warn_all
from rpgt.core.results import Table
from rpgt.display import html, latex
from rpgt.display.blocks import Block, Heading, Paragraph, Picture
from rpgt.display.drawing import draw
from rpgt.display.equations import as_equations
from rpgt.display.paper.derivation import derive
from rpgt.display.plots import Plot
from rpgt.engine.solution import Solution
from rpgt.engine.solver import solve
from rpgt.formats.text_files import FilePath, replacing, suffix_of, write_text
from rpgt.formulas.closed_forms import closed_form
from rpgt.model.system import Diagram, System, as_system, model_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import HUGE
from rpgt.numerics.symbolic import sympy
from rpgt.simulation.estimates import simulate
from rpgt.studies.sensitivities import Sensitivity, sensitivity
from rpgt.studies.sweeps import Sweep, sweep
from rpgt.studies.validation import cross_validate
from rpgt.time_dependent.transient_measures import transient

_MOST_STATES_LISTED = 60
_MOST_STATES_IN_FORMULAS = 16
_MOST_STATES_VARIED = 300
_LONGEST_FORMULA = 700  # operations


@public
def report(system: Diagram, path: FilePath) -> Path:
    """Write the diagram, measures, derivation, cross-validation, curves and sensitivities.

    A `.html` path gives one page that works offline. A `.tex` path gives an article, with its
    figures in a folder beside it. A part that does not apply is left out, with the reason.

    >>> rpgt.report(rpgt.example("roaming_repairman_late"), "study.html").name
    'study.html'
    """
    suffix, target = suffix_of(path, (".html", ".htm", ".tex")), Path(path)
    if not target.absolute().parent.is_dir():
        raise FileNotFoundError(2, "No such folder", str(target.parent))
    system = as_system(system)
    title, blocks = system.name or "Reliability study", list(_Study(system).blocks())
    if suffix != ".tex":
        write_text(target, html.to_page(title, blocks))
        return target
    folder = target.with_name(re.sub(r"[^A-Za-z0-9-]", "-", target.stem) + "-figures")
    pictures = {b.name: b.source.to_bytes("pdf") for b in blocks if isinstance(b, Picture)}
    folder.mkdir(exist_ok=True)
    for name, data in pictures.items():
        with replacing(folder / f"{name}.pdf") as temporary:
            temporary.write_bytes(data)
    write_text(target, latex.to_article(title, blocks, f"{folder.name}/"))
    return target


def _or_reason(part: Callable[[], Iterable[Block]]) -> Iterator[Block]:
    """A part with its warnings, or why it is left out."""
    blocks: list[Block] = []
    with holding_warnings() as held:
        try:
            for block in part():
                blocks.append(block)  # what came before a refusal is kept
        except ModelError as error:
            blocks.append(Paragraph(f"Left out: {' '.join(error.problems)}"))
    warn_all(held)
    yield from blocks
    yield from (Paragraph(f"Warning: {message}.") for message in held)


def _picture(name: str, caption: str, paint: Callable[..., object], *arguments: object) -> Picture:
    return Picture(name, caption, Plot(paint, *arguments))


class _Study:
    def __init__(self, system: System) -> None:
        self.system, self.model = system, model_of(system)
        self.headline = [m for m in ("mtsf", "availability", "profit") if m in system.measures]

    def blocks(self) -> Iterator[Block]:
        """Every section, each part with its warnings or the reason why it is left out."""
        sections = {
            "The system": (self.diagram, self.definition),
            "Measures": (self.measures,),
            "Derivation": (lambda: derive(self.system).blocks(level=3),),
            "Closed forms": (self.closed_forms,),
            "Cross-validation": (lambda: cross_validate(self.system).tables(), self.simulation),
            "Behaviour over time": (self.over_time,),
            "Effect of the parameters": (self.curves,),
            "Sensitivity": (self.sensitivities,),
        }
        for title, parts in sections.items():
            yield Heading(title)
            for part in parts:
                yield from _or_reason(part)

    @cached_property
    def solution(self) -> Solution:
        return solve(self.system)

    @cached_property
    def effects(self) -> Sensitivity:
        if not self.model.parameters:
            raise ModelError("the model has no parameters to vary.")
        if len(self.model.states) > _MOST_STATES_VARIED:
            raise ModelError(
                f"above {_MOST_STATES_VARIED} states this is slow; call sensitivity for it."
            )
        return sensitivity(self.system, self.headline)

    def diagram(self) -> Iterator[Block]:
        yield Picture("diagram", "The transition diagram.", draw(self.system))

    def definition(self) -> Iterator[Block]:
        """The states, parameters and clocks, as tables."""
        model, values = self.model, Values(self.model)
        clock = (
            f"Time is discrete, with {model.sojourn} sojourns"
            if model.discrete
            else "Time is continuous"
        )
        gain = f" The profit per unit of time is {model.profit}." if model.profit else ""
        yield Paragraph(
            f"The system has {len(model.states):,} states and starts in state "
            f"{self.system.initial}. {clock}.{gain}"
        )
        if len(model.states) <= _MOST_STATES_LISTED:
            rows = [
                (
                    str(s.name),
                    "failed" if s.failed else "up" if s.up else "down",
                    ", ".join(s.jobs) or ("busy" if s.busy else "idle"),
                    s.label,
                )
                for s in model.states
            ]
            width = 4 if any(state.label for state in model.states) else 3
            yield Table(
                "States",
                ("state", "system", "repairman", "description")[:width],
                [r[:width] for r in rows],
            )
        if model.parameters:
            defined = [
                (f"{name} = {e}" if e.names else name, values(e))
                for name, e in model.parameters.items()
            ]
            yield Table("Parameters", ("parameter", "value"), defined)
        if model.clocks:
            yield Table(
                "Clocks", ("clock", "law"), [(n, str(law)) for n, law in self.system.clocks.items()]
            )

    def measures(self) -> Iterator[Block]:
        yield self.solution.tables()[-1]
        if len(self.model.states) <= _MOST_STATES_LISTED:
            shares = [(str(state), share) for state, share in self.solution.probabilities.items()]
            yield Table("Long-run share of time", ("state", "probability"), shares)

    def closed_forms(self) -> Iterator[Block]:
        """The formulas that are short enough to print."""
        if len(self.model.states) > _MOST_STATES_IN_FORMULAS:
            raise ModelError(
                f"above {_MOST_STATES_IN_FORMULAS} states they are too long to print; call "
                "closed_form."
            )
        names = ["mtsf", "availability", "busy", "visits"]
        formulas = closed_form(self.system, measures=names)
        short = {
            name: each
            for name, each in formulas.items()
            if sympy.count_ops(each) <= _LONGEST_FORMULA
        }
        yield from as_equations(short)
        if long := [name for name in names if name not in short]:
            yield Paragraph(
                f"Too long to print: {', '.join(long)}. The command rpgt formulas gives "
                "them in full."
            )

    def simulation(self) -> Iterator[Block]:
        yield Paragraph(
            "A simulation of the diagram, which shares nothing with the kernel, is a further check."
        )
        yield from simulate(self.system, seed=0).tables()

    def over_time(self) -> Iterator[Block]:
        """The curves over about three times the MTSF, and a few of their values."""
        spans = [3 * self.solution.mtsf, 10 * self.solution.mean_down_time, 10.0]
        horizon = float(f"{next(span for span in spans if 0 < span < math.sqrt(HUGE)):.1g}")
        times = np.linspace(0, max(horizon, 10) if self.model.discrete else horizon, 201)
        curves = transient(self.system, np.unique(times.round()) if self.model.discrete else times)
        yield _picture(
            "transient",
            "Reliability, availability and the probability that the repairman is busy.",
            curves.plot,
        )
        names = [
            name
            for name in ("reliability", "availability", "uptime", "visits", "profit")
            if name in curves
        ]
        picked = np.linspace(0, len(curves.times) - 1, 6).astype(int)
        rows = [
            (curves.times[i], *(float(f"{curves[name][i]:.6g}") for name in names)) for i in picked
        ]
        yield Table("At and up to each time", ("time", *names), rows)

    def curves(self) -> Iterator[Block]:
        ranked = [n for n, e in self.effects.elasticities["availability"].items() if e][:2]
        if not ranked:
            raise ModelError("no parameter changes the availability.")
        result = self._widest_sweep(ranked)
        yield Paragraph(
            f"The availability is most sensitive to {' and '.join(ranked)}; the other "
            "parameters stay as above."
        )
        for measure in self.headline:
            if np.isfinite(result[measure]).any():
                what = "MTSF" if measure == "mtsf" else measure.capitalize()
                yield _picture(measure, f"{what} against {ranked[0]}.", result.plot, measure)

    def _widest_sweep(self, names: list[str]) -> Sweep:
        """About the present values, as far as the model allows: a probability stops at 1."""
        own = Values(self.model).parameters
        for low, high in ((0.25, 4), (0.5, 2), (0.5, 1.25), (0.5, 1)):
            factors = (
                np.linspace(low, high, 60),
                np.array([low**0.5, 1, high**0.5] if high > 1 else [0.5, 1]),
            )
            ranges = [float(own[name]) * each for name, each in zip(names, factors, strict=False)]
            ranges[1:] = [np.array([float(f"{x:.3g}") for x in each]) for each in ranges[1:]]
            try:
                return sweep(
                    self.system, dict(zip(names, ranges, strict=True)), measures=self.headline
                )
            except ModelError as error:
                refusal = error
        raise refusal

    def sensitivities(self) -> Iterator[Block]:
        effects = self.effects
        yield Paragraph(
            "An elasticity is the relative change of a measure for a small relative change "
            "of a parameter."
        )
        yield from effects.tables()
        measure = self.headline[-1]
        yield _picture("sensitivity", f"Elasticities of the {measure}.", effects.plot, measure)
