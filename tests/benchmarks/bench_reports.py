"""The default paper under overlapping clocks, beside that of a model of the usual kind."""

import logging
import math
import tempfile
import time
from pathlib import Path

from timing import apart, check

import rpgt

ROOT = Path(__file__).parents[2]
USUAL = "tests/data/inspected_standby.yaml"


def paper(path):
    """In a new process, so with the imports that a user waits for. It gives its processor time."""

    def work():
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            rpgt.report(rpgt.load(ROOT / path), Path(folder) / "paper.docx")
        return time.process_time() - start

    logging.disable()  # the report says what it made coarser
    return work


def run():
    paths = USUAL, "examples/cold_standby.yaml", "tests/data/tested_diesel.yaml"
    best = dict.fromkeys(paths, math.inf)
    for path in paths * 3:
        elapsed, seconds = apart(paper, path, limit=120)
        best[path] = min(best[path], seconds if math.isfinite(elapsed) else math.inf)
    usual = best.pop(USUAL)
    for path, seconds in best.items():
        times = f"{seconds / usual:.2f} times the {usual:.1f} s of {Path(USUAL).stem} (at most 2)"
        check(f"report of {Path(path).stem}: {seconds:.1f} s, {times}", seconds <= 2 * usual)
