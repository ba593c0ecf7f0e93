"""`derive`: the worked derivation, in the sections of a paper."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, unknown
from rpgt.display import latex, markdown, pandoc
from rpgt.display.blocks import Block, Heading
from rpgt.display.paper.kernel_sections import KernelSections
from rpgt.display.paper.route_sections import RouteSections
from rpgt.display.paper.saving import save_document
from rpgt.display.paper.system_sections import SystemSections
from rpgt.display.paper.typesetter import Typesetter
from rpgt.display.text import for_console
from rpgt.formats.text_files import FilePath
from rpgt.formulas.derivation_steps import DerivationSteps
from rpgt.formulas.named_parts import NamedParts
from rpgt.laws.named import General
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, model_of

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
        steps: DerivationSteps | None = None,
    ) -> None:
        if route not in ROUTES:
            raise ModelError(unknown("route", route, ROUTES))
        self.model, self.route, self.level, self._steps = model, route, level, steps
        self.setter = Typesetter(model, digits)
        self.system = SystemSections(model, self.setter)

    @cached_property
    def _worked(self) -> tuple[KernelSections, RouteSections] | ModelError:
        try:
            steps = self._steps or DerivationSteps(self.model)
            parts = NamedParts(steps)
            routes = RouteSections(steps, parts, self.setter, self.level, self.route != "recursive")
            return KernelSections(steps, parts, self.system), routes
        except ModelError as error:
            return error

    def worked(self) -> tuple[KernelSections, RouteSections]:
        if isinstance(self._worked, ModelError):
            raise self._worked
        return self._worked

    def sections(self) -> dict[str, tuple[str, Part]]:
        """By key: the title, and what writes it."""
        found: dict[str, tuple[str, Part]] = {
            "notation": ("Notation and states", self.system.notation),
            "diagram": ("Transition diagram", self.system.diagram),
            "probabilities": ("Transition probabilities", lambda: self.worked()[0].probabilities()),
            "sojourns": ("Mean sojourn times", lambda: self.worked()[0].sojourns()),
            "graphical": ("The graphical technique", lambda: self.worked()[1].graphical()),
            "recursive": ("Recursive relations", lambda: self.worked()[1].recursive()),
            "measures": ("Measures", lambda: self.worked()[1].measures()),
            "particular": ("Particular case", lambda: self.worked()[0].particular_case()),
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

    def __init__(self, model: Model, route: str, digits: int) -> None:
        self._derivation, self._settings = DerivationSteps(model), (model, route, digits)
        self.title, found = model.name or "Derivation", self._derivation
        steps = [*found.kernel, *found.factors, *found.before_failure, *found.measures.values()]
        self.steps = {step.symbol.name: step for step in steps}

    def blocks(self, level: int = 2) -> list[Block]:
        blocks: list[Block] = []
        for key, (title, part) in (
            Theory(*self._settings, level, self._derivation).sections().items()
        ):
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
def derive(system: Diagram, route: str = "graphical", *, digits: int = 6) -> Derivation:
    """The derivation, from transition probabilities to profit.

    `route` is "graphical", by circuits and paths; "recursive", by renewal relations; or "both".

    >>> rpgt.derive(rpgt.example("series_with_standby")).steps["V(0,2)"].forms
    (p(0,2)/(-p(2,3)*p(3,2) + 1), p(0,2)/(1 - p(2,3)))
    """
    if route not in ROUTES:
        raise ModelError(unknown("route", route, ROUTES))
    return Derivation(model_of(system, in_symbols=True), route, digits)
