"""What a worker does with the model's text. Each job answers in parts, as they are ready."""

import base64
import logging
import numbers
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import rpgt
from rpgt.core.boundary import as_model_error
from rpgt.core.errors import LimitError, ModelError, unknown
from rpgt.core.hints import on_terminal
from rpgt.core.progress import told_to
from rpgt.core.results import Table
from rpgt.display.html import to_html
from rpgt.formats.files import example_file
from rpgt.formats.tables.grids import to_csv
from rpgt.formats.tables.workbooks import write_workbook
from rpgt.formats.text_files import read_text
from rpgt.model.system import System, model_of, plant_of
from rpgt.workbench import controls, edits, views

Part = dict[str, Any]

_PAPERS, _PICTURES, _TABLES = ("docx", "pdf"), ("svg", "png", "pdf"), ("xlsx", "csv")
_BETWEEN_WORDS = 0.1  # seconds, at least, between two counts of progress


def _load(folder: Path, text: str) -> System:
    (path := folder / "model.yaml").write_text(text, encoding="utf-8", newline="")
    return rpgt.load(path)


def _svg(drawing: Any) -> str:
    text = drawing.to_bytes("svg").decode()
    return str(text[text.index("<svg") :])


def _drawings(system: System) -> Part:
    """With the line that each state, arrow and block leads to."""
    is_plant = bool(plant_of(system))
    try:
        model = model_of(system, with_choices=True) if views.has_diagram(system) else None
        drawings = [views.blocks(system)] if is_plant else []
        drawings += [rpgt.draw(system)] if model else []
        picture = "".join(map(_svg, drawings))
    except LimitError as error:
        return {"picture": to_html([], f"There is no picture: {error}."), "lines": {}}
    if is_plant or not model:
        return {"picture": picture, "lines": controls.lines_of_plant(system, model)}
    return {"picture": picture, "lines": controls.lines_of_diagram(model)}


def _look(asked: Part, folder: Path) -> Iterator[Part]:
    """The text with a change, if one is asked for; then its drawing; then its measures."""
    text, load = asked["text"], partial(_load, folder)
    if "values" in asked or "move" in asked:
        with warnings.catch_warnings(action="ignore"):  # those of the new text come below
            if "values" in asked:
                text = edits.with_values(text, asked["values"], load)
            else:
                number, right, up = asked["move"]
                text = edits.with_state_moved(text, number, right, up, load)
        yield {"text": text}
    system = load(text)
    yield _drawings(system) | {"controls": controls.controls(system)}
    yield {"tables": to_html(views.measures(system))}


def _view(asked: Part, folder: Path) -> views.View:
    system = _load(folder, asked["text"])
    return views.VIEWS[asked["view"]](system, asked.get("fields", {}), folder)


def _tab(asked: Part, folder: Path) -> Iterator[Part]:
    if asked["view"] == "circuits":
        yield {"page": rpgt.inspector(views.decided(_load(folder, asked["text"]))).html}
        return
    view = _view(asked, folder)
    yield {"tables": to_html(view.tables(), view.reading), "values": dict(view.values)}
    yield {"plot": base64.b64encode(view.picture().to_bytes("svg")).decode()}


def _rows(table: Table) -> list[list[Any]]:
    def cell(value: object) -> object:
        return float(value) if isinstance(value, numbers.Real) else str(value)

    return [list(table.header), *([cell(each) for each in row] for row in table.rows)]


def _download(asked: Part, folder: Path) -> Iterator[Part]:
    """The paper, or a tab's picture or tables. The browser saves it."""
    what, kind = asked["what"], asked["kind"]
    if kind not in (kinds := {"paper": _PAPERS, "picture": _PICTURES, "tables": _TABLES}[what]):
        raise ModelError(unknown("file type", kind, kinds))
    path = folder / f"download.{kind}"
    if what == "paper":
        with _log_as_warnings():
            rpgt.report(_load(folder, asked["text"]), path)
    elif what == "picture":
        _view(asked, folder).picture().save(path)
    else:
        tables = [(each, _rows(each)) for each in _view(asked, folder).tables()]
        sheets = {
            f"{number} {re.sub(r'[^A-Za-z0-9 ]', ' ', table.title)}"[:31].strip(): (
                [*rows, [], [table.title], [table.note]]
            )
            for number, (table, rows) in enumerate(tables, start=1)
        }
        if kind == "xlsx":
            write_workbook(path, sheets)
        else:  # with the mark by which Excel knows UTF-8
            path.write_text("\n".join(to_csv(r[0], r[1:]) for _, r in tables), "utf-8-sig")
    yield {"file": base64.b64encode(path.read_bytes()).decode()}


_JOBS = {"look": (_look, "Solving"), "tab": (_tab, "Solving"), "download": (_download, "Writing")}


class _AsWarning(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warnings.warn(record.getMessage(), rpgt.ModelWarning, stacklevel=1)


@contextmanager
def _log_as_warnings() -> Iterator[None]:
    """What a paper leaves out is logged, and the user does not look at the terminal."""
    (log := logging.getLogger("rpgt")).addHandler(handler := _AsWarning(logging.WARNING))
    try:
        yield
    finally:
        log.removeHandler(handler)


def run(asked: Part, folder: Path, give: Callable[[Part], None]) -> None:
    """Give the job's parts, its progress, its warnings, and the problems that end it."""
    job, label = _JOBS[asked["job"]]
    silent_until, description = 0.0, ""

    def plain(message: object) -> str:
        return (
            str(message)
            .replace(f"{folder / 'records'}{os.sep}", "")
            .replace(f"{folder}{os.sep}", "")
        )

    def tell(fields: Part) -> None:
        nonlocal silent_until, description
        if time.monotonic() > silent_until or fields["description"] != description:
            silent_until, description = time.monotonic() + _BETWEEN_WORDS, fields["description"]
            give({"progress": fields})

    def warn(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, rpgt.ModelWarning | rpgt.AccuracyWarning):
            give({"warnings": controls.problems_of(ModelError(plain(message)))})

    try:
        with warnings.catch_warnings(action="always"), on_terminal(), told_to(tell, label):
            warnings.showwarning = warn
            for part in job(asked, folder):
                give(part)
    except Exception as error:
        known = error if isinstance(error, ModelError) else as_model_error(error, "the workbench")
        give({"problems": controls.problems_of(ModelError(*map(plain, known.problems)))})


def warm_up(folder: Path) -> None:
    """So that the first keystroke does not wait for the libraries."""
    text = read_text(example_file("series_with_standby"))
    run({"job": "look", "text": text}, folder, lambda _: None)
