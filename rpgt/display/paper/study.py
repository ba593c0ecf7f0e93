"""`report`: a whole paper, less its introduction and references."""

import logging
import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Sized
from functools import partial
from pathlib import Path
from typing import Any

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, ModelError, holding_warnings, unknown, warn_all
from rpgt.core.extras import require
from rpgt.core.progress import progress_bar
from rpgt.decisions.policies import BestPolicy
from rpgt.display.blocks import Block, Heading, Paragraph, Rich, numeral
from rpgt.display.paper.derivation import Part, Theory
from rpgt.display.paper.numbers import closing_sections, decision_sections
from rpgt.display.paper.numbers.study_sections import NumberSections
from rpgt.display.paper.plant_sections import PlantSections
from rpgt.display.paper.saving import save_document
from rpgt.estimation.inputs import fitted_system
from rpgt.estimation.propagation import Uncertainty, uncertainty
from rpgt.formats.text_files import FilePath
from rpgt.model.definition import Model
from rpgt.model.system import model_of, plant_of, system_of
from rpgt.studies.sweeps import Sweep, sweep

SECTIONS = (
    "plant",
    "assumptions",
    "notation",
    "diagram",
    "decision",
    "probabilities",
    "sojourns",
    "graphical",
    "recursive",
    "measures",
    "particular",
    "study",
    "time",
    "sensitivity",
    "records",
    "checks",
    "conclusion",
)
_STUDIES = {"study", "time", "sensitivity", "conclusion"}  # the sections that have a budget
_MOST_ROWS, _MOST_COLUMNS = 40, 7


@public
def report(
    system: Any,
    path: FilePath,
    *,
    vary: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
    sections: Iterable[str] | str | None = None,
    digits: int = 6,
    route: str = "graphical",
    inputs: Any = None,
    base: Hashable = None,
    full: bool = False,
) -> Path:
    """Write the paper as .docx, .pdf, .html, .tex or .md, as the name ends.

    A part that does not apply is absent, and the reason goes to the terminal. The figures of a
    .tex or .md file are in a folder beside it.

    Args:
        system: a model, or the result of `best_policy`. With open choices, the paper is about the
            policy of the best profit, or of the best present value.
        vary: each item maps one or two parameters to their values: the rows, and the columns.
        sections: only these, of plant, assumptions, notation, diagram, decision, probabilities,
            sojourns, graphical, recursive, measures, particular, study, time, sensitivity, records,
            checks and conclusion.
        route: "graphical", "recursive" or "both".
        inputs: fits or a calibration, as `uncertainty` takes them, or its result. The paper is
            then about the fitted model, and gives the intervals.
        base: the base state, if it is not to be the one with the most circuits.
        full: the whole numerical study, even where each solution is slow. Otherwise the study
            keeps to a budget, and the terminal says what is coarser.

    >>> rpgt.report(rpgt.example("roaming_repairman_late"), "study.docx").name
    'study.docx'
    """
    for package in ("matplotlib", "pygraphviz"):
        require(package, "report")
    best = system if isinstance(system, BestPolicy) else None
    model = best.model if best else model_of(system, in_symbols=True, with_choices=True)
    if model.options:
        best = best or decision_sections.decided(model)
        system, model = best.system, model_of(best.system)
    wanted = list(
        SECTIONS if sections is None else [sections] if isinstance(sections, str) else sections
    )
    if problems := [unknown("section", each, SECTIONS) for each in wanted if each not in SECTIONS]:
        raise ModelError(*problems)
    if sections is not None and route == "graphical" and "recursive" in wanted:
        route = "both" if "graphical" in wanted else "recursive"
    given = inputs.inputs if isinstance(inputs, Uncertainty) else inputs
    fitted = system if given is None else fitted_system(system, given)
    model, plant = model if given is None else model_of(fitted), plant_of(fitted)
    theory = Theory(model, route, digits, level=3, base=base, has_crews=bool(plant))
    numbers = NumberSections(system_of(model), theory.setter, full)
    asked = _checked([vary] if isinstance(vary, Mapping) else vary or [])

    def records() -> Iterable[Block]:
        return numbers.records(
            inputs if inputs is not given else uncertainty(system, given, seed=0)
        )

    def write(show: Callable[[int, int], None]) -> list[Block]:
        """What the author asks for must not be dropped in silence, so it is tried first."""
        if base is not None:
            theory.check_base()
        has_budget = (
            model.has_numbers and _STUDIES.intersection(wanted) and _announced(numbers, asked)
        )
        studies = [sweep(fitted if plant else numbers.system, each) for each in asked]
        outline = _outline(theory, numbers, studies, [] if given is None else [records], bool(best))
        outline |= _own_sections(theory, model, plant, best)
        blocks = _written(
            [outline[key] for key in SECTIONS if key in wanted and key in outline], theory, show
        )
        if has_budget:
            numbers.budget.say_what_is_coarser()
        return blocks

    with progress_bar("Writing") as show:
        return save_document(path, model.name or "Reliability study", partial(write, show))


def _outline(
    theory: Theory,
    numbers: NumberSections,
    studies: list[Sweep],
    records: list[Part],
    is_decided: bool,
) -> dict[str, tuple[str, Sequence[Part]]]:
    """By key: each section's title, and what writes its parts."""
    own: list[Part] = [partial(numbers.study, each, numbers.headline) for each in studies]
    chosen: list[Part] = [partial(numbers.chosen_study, each) for each in numbers.headline]
    checks = (closing_sections.methods, closing_sections.simulation)
    return {
        **{key: (title, [part]) for key, (title, part) in theory.sections().items()},
        "study": ("Numerical study", [numbers.values, *(own or chosen)]),
        "time": ("Behaviour over time", [numbers.over_time]),
        "sensitivity": ("Sensitivity", [numbers.sensitivities]),
        "records": ("Estimation", records),
        "checks": ("Checks", [partial(each, numbers) for each in checks]),
        "conclusion": ("Conclusion", [partial(closing_sections.conclusion, numbers, is_decided)]),
    }


def _own_sections(
    theory: Theory, model: Model, plant: Any, best: BestPolicy | None
) -> dict[str, tuple[str, Sequence[Part]]]:
    """Those that only a plant has, or a model with a choice or a discount."""
    decision: list[Part] = [partial(decision_sections.policy, best, theory.system)] if best else []
    if model.discount:
        decision.append(partial(decision_sections.present_value, model, theory.system))
    found: dict[str, tuple[str, Sequence[Part]]] = {
        "decision": ("The decision" if best else "Present value", decision)
    }
    if plant:
        own = PlantSections(plant, theory.system)
        found["plant"] = "The plant", [own.blocks, own.units, own.assumptions]
    return found


def _checked(vary: Sequence[Any]) -> list[Mapping[str, Any]]:
    for each in vary:
        if not isinstance(each, Mapping) or len(each) not in (1, 2):
            raise ModelError(
                f"each table of {hints.option('vary')} has the values of one or two parameters"
            )
        sizes = zip(map(_count, each.values()), (_MOST_ROWS, _MOST_COLUMNS), strict=False)
        if any(size > most for size, most in sizes):
            raise ModelError(
                f"a table of {hints.option('vary')} has at most {_MOST_ROWS} rows and "
                f"{_MOST_COLUMNS} columns"
            )
    return list(vary)


def _count(values: Any) -> int:
    return len(values) if isinstance(values, Sized) and not isinstance(values, str) else 1


def _announced(numbers: NumberSections, asked: list[Mapping[str, Any]]) -> bool:
    """Predict the work. False if the model has no solution, which each section will then say."""
    try:
        points = sum(math.prod(map(_count, each.values())) for each in asked)
        numbers.budget.announce(points, has_own_study=not asked)
    except ModelError:
        return False
    return True


def _written(
    outline: list[tuple[str, Sequence[Part]]], theory: Theory, show: Callable[[int, int], None]
) -> list[Block]:
    """Every section that has something to say. A doubt about a number stays beside it."""
    blocks: list[Block] = []
    reasons: dict[str, list[str]] = {}
    doubts: set[str] = set()
    for index, (title, parts) in enumerate(outline):
        own: list[Block] = []
        for part in parts:
            counts = dict(theory.setter.counts)
            with holding_warnings() as held:
                try:
                    written = list(part())
                except ModelError as error:
                    theory.setter.counts, written = counts, []
                    reasons.setdefault(" ".join(error.problems), []).append(title)
            warn_all(held)
            new = [text for text, kind in held.items() if kind is AccuracyWarning and written]
            own += [*written, *(_doubt(text) for text in new if text not in doubts)]
            doubts.update(new)
        blocks += [Heading(title), *own] if own else []
        show(index + 1, len(outline) + 2)  # the figures and the file are still to come
    for reason, titles in reasons.items():
        logging.getLogger("rpgt").warning(
            "Left out of %s: %s", ", ".join(dict.fromkeys(titles)), reason
        )
    return blocks


def _doubt(warning: str) -> Paragraph:
    """Its first clause says what is in doubt. The rest is advice for whoever runs the program."""
    what = re.split(r"[;.] ", warning)[0].rstrip(".")
    parts = re.split(r"(\b\d(?:\.\d+)?e[-+]\d+)", what)
    shown = (numeral(float(e), 6, zeros=False) if k % 2 else e for k, e in enumerate(parts))
    return Paragraph(Rich("These figures are less exact than the others: ", *shown, "."))
