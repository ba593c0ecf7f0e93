"""`report`: a whole paper, less its introduction and references."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, ModelError, holding_warnings, unknown, warn_all
from rpgt.core.extras import require
from rpgt.core.progress import progress_bar
from rpgt.display.blocks import Block, Heading, Paragraph
from rpgt.display.paper.derivation import Part, Theory
from rpgt.display.paper.number_sections import NumberSections
from rpgt.display.paper.saving import save_document
from rpgt.estimation.inputs import fitted_model
from rpgt.estimation.propagation import Uncertainty, uncertainty
from rpgt.formats.text_files import FilePath
from rpgt.model.system import Diagram, model_of, system_of
from rpgt.studies.sweeps import sweep

SECTIONS = (
    "notation",
    "diagram",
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
)
_MOST_ROWS, _MOST_COLUMNS = 40, 7


@public
def report(
    system: Diagram,
    path: FilePath,
    *,
    vary: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
    sections: Iterable[str] | str | None = None,
    digits: int = 6,
    route: str = "graphical",
    inputs: Any = None,
) -> Path:
    """Write the paper as .docx, .pdf, .html, .tex or .md, as the name ends.

    A part that does not apply is absent, and the reason goes to the terminal. The figures of a
    .tex or .md file are in a folder beside it.

    Args:
        vary: each item maps one or two parameters to their values: the rows, and the columns.
        sections: only these, of notation, diagram, probabilities, sojourns, graphical, recursive,
            measures, particular, study, time, sensitivity, records and checks.
        route: "graphical", "recursive" or "both".
        inputs: fits or a calibration, as `uncertainty` takes them, or its result. The paper is
            then about the fitted model, and gives the intervals.

    >>> rpgt.report(rpgt.example("roaming_repairman_late"), "study.docx").name
    'study.docx'
    """
    for package in ("matplotlib", "pygraphviz"):
        require(package, "report")
    model = model_of(system, in_symbols=True)
    wanted = list(
        SECTIONS if sections is None else [sections] if isinstance(sections, str) else sections
    )
    if problems := [unknown("section", each, SECTIONS) for each in wanted if each not in SECTIONS]:
        raise ModelError(*problems)
    if sections is not None and route == "graphical" and "recursive" in wanted:
        route = "both" if "graphical" in wanted else "recursive"
    given = inputs.inputs if isinstance(inputs, Uncertainty) else inputs
    theory = Theory(model if given is None else fitted_model(system, given), route, digits, level=3)
    numbers = NumberSections(system_of(theory.model), theory.setter)
    varied = _checked([vary] if isinstance(vary, Mapping) else vary or [], numbers)
    studies = [partial(numbers.study, each) for each in varied]

    def records() -> Iterable[Block]:
        return numbers.records(
            inputs if inputs is not given else uncertainty(system, given, seed=0)
        )

    outline: dict[str, tuple[str, Sequence[Part]]] = {
        key: (title, [part]) for key, (title, part) in theory.sections().items()
    }
    outline |= {
        "study": (
            "Numerical study",
            [
                numbers.values,
                *(studies or (partial(numbers.chosen_study, m) for m in numbers.headline)),
            ],
        ),
        "time": ("Behaviour over time", [numbers.over_time]),
        "sensitivity": ("Sensitivity", [numbers.sensitivities]),
        "records": ("Estimation", [] if given is None else [records]),
        "checks": ("Checks", [numbers.methods, numbers.simulation]),
    }
    chosen = [each for key, each in outline.items() if key in wanted]
    return save_document(path, model.name or "Reliability study", partial(_written, chosen, theory))


def _checked(vary: Sequence[Any], numbers: NumberSections) -> list[dict[str, Any]]:
    """What the author asks for must not be dropped in silence, so it is tried first."""
    found = []
    for each in vary:
        if not isinstance(each, Mapping) or len(each) not in (1, 2):
            raise ModelError("each item of vary maps one or two parameters to their values")
        found.append(axes := dict(sweep(numbers.system, each, measures="availability").parameters))
        if any(
            len(own) > most
            for own, most in zip(axes.values(), (_MOST_ROWS, _MOST_COLUMNS), strict=False)
        ):
            raise ModelError(
                f"a table of vary has at most {_MOST_ROWS} rows and {_MOST_COLUMNS} columns"
            )
    return found


def _written(outline: list[tuple[str, Sequence[Part]]], theory: Theory) -> list[Block]:
    """Every section that has something to say. A doubt about a number stays beside it."""
    blocks: list[Block] = []
    reasons: dict[str, list[str]] = {}
    with progress_bar("Writing") as show:
        for index, (title, parts) in enumerate(outline):
            own: list[Block] = []
            for part in parts:
                counts = dict(theory.setter.counts)
                with holding_warnings() as held:
                    try:
                        own += list(part())
                    except ModelError as error:
                        theory.setter.counts = counts
                        reasons.setdefault(" ".join(error.problems), []).append(title)
                warn_all(held)
                own += [
                    Paragraph(f"Warning: {text}.")
                    for text, kind in held.items()
                    if kind is AccuracyWarning
                ]
            blocks += [Heading(title), *own] if own else []
            show(index + 1, len(outline))
    for reason, titles in reasons.items():
        logging.getLogger("rpgt").warning(
            "Left out of %s: %s", ", ".join(dict.fromkeys(titles)), reason
        )
    return blocks
