"""`derive`: the worked derivation, in the sections of a paper."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, unknown
from rpgt.display import latex, markdown, pandoc
from rpgt.display.blocks import Block, Heading
from rpgt.display.paper.assumptions import assumptions
from rpgt.display.paper.kernel_sections import KernelSections
from rpgt.display.paper.particular_case import ParticularCase
from rpgt.display.paper.recursive_sections import RecursiveRoute
from rpgt.display.paper.route_sections import GraphicalRoute, Measures
from rpgt.display.paper.saving import save_document
from rpgt.display.paper.system_sections import SystemSections
from rpgt.display.paper.typesetter import Typesetter
from rpgt.display.text import for_console
from rpgt.formats.text_files import FilePath
from rpgt.formulas.derivation_steps import DerivationSteps, Groundwork
from rpgt.formulas.named_parts import NamedParts
from rpgt.formulas.ratios import Ratios
from rpgt.formulas.recursive.solution import SolvedRelations
from rpgt.laws.named import General
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, model_of, plant_of
from rpgt.studies.points import kernel_error

ROUTES = ("graphical", "recursive", "both")
Part = Callable[[], Iterable[Block]]


class Theory:
    """The sections that need no numbers. The derivation is worked out when one first needs it."""

    def __init__(
        self,
        model: Model,
        route: str,
        digits: int,
        level: int,
        base: Hashable = None,
        has_crews: bool = False,
    ) -> None:
        """`level` is that of the headings within a section."""
        if route not in ROUTES:
            raise ModelError(unknown("route", route, ROUTES))
        self.route, self.level, self.base = route, level, base
        self.model = dataclasses.replace(model, discount=None)  # the routes are to the long run
        self.setter = Typesetter(self.model, digits, has_crews)
        self.system = SystemSections(model, self.setter)

    @cached_property
    def _ground(self) -> Groundwork | ModelError:
        """An error is kept too, since finding it may have taken long."""
        try:
            ground = Groundwork(self.model, self.base, as_drawn=True)
        except ModelError as error:
            return error
        notation, printer = ground.notation, self.setter.printer
        printer.arranged = ground.order
        printer.split = {
            notation.labels[node]
            for node, each in notation.chain.periods.items()
            if len(each.time) > 1
        }
        if error_left := kernel_error(self.model):  # no digit is printed that it could change
            self.setter.digits = min(self.setter.digits, round(-math.log10(error_left)))
        return ground

    @property
    def ground(self) -> Groundwork:
        if isinstance(self._ground, ModelError):
            raise self._ground
        return self._ground

    def check_base(self) -> None:
        """Raise the reason why there is no derivation from the base state that was asked for."""
        if isinstance(self._ground, ModelError):
            raise self._ground

    @cached_property
    def kernel(self) -> KernelSections:
        return KernelSections(self.ground, self.system)

    @cached_property
    def by_paths(self) -> NamedParts:
        return NamedParts(self.ground)

    @cached_property
    def by_relations(self) -> SolvedRelations:
        return SolvedRelations(self.ground)

    @property
    def ratios(self) -> Ratios:
        return self.by_relations if self.route == "recursive" else self.by_paths

    def _particular(self) -> ParticularCase:
        return ParticularCase(self.kernel.kernel, self.ratios, self.system)

    def _measures(self) -> Iterator[Block]:
        yield from Measures(self.ratios, self.setter, self.level).blocks()
        yield from self._particular().under_overlap(self.level)

    def sections(self) -> dict[str, tuple[str, Part]]:
        """By key: the title, and what writes it."""
        setter, level = self.setter, self.level
        found: dict[str, tuple[str, Part]] = {
            "assumptions": ("Assumptions", lambda: assumptions(self.system)),
            "notation": ("Notation and states", self.system.notation),
            "diagram": ("Transition diagram", self.system.diagram),
            "probabilities": ("Transition probabilities", lambda: self.kernel.probabilities()),
            "sojourns": ("Mean sojourn times", lambda: self.kernel.sojourns()),
            "graphical": (
                "The graphical technique",
                lambda: GraphicalRoute(self.by_paths, setter, level).blocks(),
            ),
            "recursive": (
                "Recursive relations",
                lambda: RecursiveRoute(self.by_relations, setter, max(level, 3)).blocks(),
            ),
            "measures": ("Measures", self._measures),
            "particular": ("Particular case", lambda: self._particular().blocks()),
        }
        if all(isinstance(law, General) for law in self.model.all_laws) and self.model.all_laws:
            del found["particular"]
        return {
            key: each
            for key, each in found.items()
            if key not in ROUTES or self.route in (key, "both")
        }


class Derivation:
    """Prints as Markdown. `steps` maps each quantity's name, such as `V(0,4)`, to its formulas."""

    def __init__(
        self, model: Model, route: str, digits: int, base: Hashable = None, has_crews: bool = False
    ) -> None:
        self._theory = partial(Theory, model, route, digits, base=base, has_crews=has_crews)
        self.title, found = (
            model.name or "Derivation",
            DerivationSteps(dataclasses.replace(model, discount=None), base),
        )
        steps = [*found.kernel, *found.factors, *found.before_failure, *found.measures.values()]
        self.steps = {step.symbol.name: step for step in steps}

    def blocks(self, level: int = 2) -> list[Block]:
        blocks: list[Block] = []
        for key, (title, part) in self._theory(level).sections().items():
            own = [] if key == "diagram" else list(part())
            blocks += (
                own if not own or isinstance(own[0], Heading) else [Heading(title, level), *own]
            )
        return blocks

    def to_markdown(self) -> str:
        return markdown.to_markdown([Heading(self.title, 1), *self.blocks()])

    def to_latex(self) -> str:
        """A whole article, for pdflatex."""
        return latex.to_article(self.title, self.blocks())

    def to_html(self) -> str:
        """A whole page."""
        return pandoc.to_page(self.title, self.blocks())

    @public
    def save(self, path: FilePath) -> Path:
        """Write it as .docx, .pdf, .html, .tex or .md, as the name ends."""
        return save_document(path, self.title, self.blocks)

    def __repr__(self) -> str:
        return for_console(self.to_markdown())

    _repr_markdown_ = to_markdown


@public
def derive(
    system: Diagram, route: str = "graphical", *, digits: int = 6, base: Hashable = None
) -> Derivation:
    """The derivation, from transition probabilities to profit.

    `route` is "graphical", by circuits and paths; "recursive", by renewal relations; or "both".
    `base` is the base state, if it is not to be the one with the most circuits.

    >>> rpgt.derive(rpgt.example("series_with_standby")).steps["V(0,2)"].forms
    (p(0,2)/(-p(2,3)*p(3,2) + 1), p(0,2)/(1 - p(2,3)))
    """
    if route not in ROUTES:
        raise ModelError(unknown("route", route, ROUTES))
    model = model_of(system, in_symbols=True)
    return Derivation(model, route, digits, base, has_crews=bool(plant_of(system)))
