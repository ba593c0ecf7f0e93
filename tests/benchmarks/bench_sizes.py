"""Each public call on digraphs of growing size, to show any place where the time jumps."""

import logging
import math
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from families import cold_standby, grid, pools
from timing import apart, best, check

import rpgt

SIZES = (10, 30, 100, 1000, 10_000)
FAMILIES = {
    "grid": grid,
    "row": lambda size: cold_standby(size - 1, "λ", "exponential(μ)", **ROW),
}
ROW = {"parameters": {"λ": 1, "μ": 1.001}, "profit": "10*availability - 5*λ"}
# A call may take this long, or grow like the states to this power: that of elimination on a grid.
NOTICEABLE, GROWTH, SLACK = 2.0, 1.5, 2
RANGE = (0.5, 1.001)
# Their job is the formula, which grows far faster than the states. They are timed without a target.
FORMULAS = ("closed_form", "transform", "derive")


def saved_and_loaded(graph, folder):
    rpgt.save(graph, folder / "model.yaml")
    return rpgt.load(folder / "model.yaml")


def calibrated(graph, _):
    return rpgt.calibrate(graph, rpgt.simulate(graph, 1, log=2000))


CALLS = {
    "System": lambda g, _: rpgt.System(g),
    "save, load": saved_and_loaded,
    "solve": lambda g, _: rpgt.solve(g),
    "print(solve)": lambda g, _: repr(rpgt.solve(g)),
    "kernel": lambda g, _: repr(rpgt.kernel(g)),
    "base_state": lambda g, _: rpgt.base_state(g),
    "path_factors": lambda g, _: rpgt.path_factors(g),
    "rank_base_states": lambda g, _: repr(rpgt.rank_base_states(g)),
    "circuits": lambda g, _: repr(rpgt.circuits(g, 0)),
    "paths": lambda g, _: repr(rpgt.paths(g, 0, len(g) - 2)),
    "cross_validate": lambda g, _: rpgt.cross_validate(g),
    "sweep": lambda g, _: rpgt.sweep(g, {"λ": np.linspace(*RANGE, 100)}),
    "transient": lambda g, _: rpgt.transient(g, np.linspace(0, 100, 100)),
    "time_to_failure": lambda g, _: repr(rpgt.time_to_failure(g)),
    "simulate": lambda g, _: rpgt.simulate(g, 1),
    "sensitivity": lambda g, _: rpgt.sensitivity(g),
    "break_even": lambda g, _: rpgt.break_even(g, "λ", (0.9, 3)),
    "optimize": lambda g, _: rpgt.optimize(g, "profit", {"λ": RANGE}),
    "compare": lambda g, _: rpgt.compare(g, rpgt.System(g).replace({"μ": "2*λ"}), "λ", (0.3, 1)),
    "audit": lambda g, _: rpgt.audit(g, {"λ": [0.9, 1], "availability": ["0.9", "0.8"]}),
    "fuzzy": lambda g, _: rpgt.fuzzy(g, {"λ": (0.8, 0.9, 1)}),
    "uncertainty": lambda g, _: rpgt.uncertainty(
        g, {"λ": rpgt.fit(np.linspace(0.1, 2, 50), "exponential")}, draws=400, seed=1
    ),
    "calibrate": calibrated,
    "closed_form": lambda g, _: dict(rpgt.closed_form(g, measures="availability")),
    "transform": lambda g, _: rpgt.transform(g, "reliability"),
    "derive": lambda g, _: rpgt.derive(g).to_markdown(),
    "draw": lambda g, folder: rpgt.draw(g, folder / "diagram.svg"),
    "inspector": lambda g, folder: rpgt.inspector(g, folder / "page.html"),
    "report": lambda g, folder: rpgt.report(g, folder / "paper.md"),
}


def prepared(call, family, size):
    """The call on a new digraph, after the same on the smallest has done the imports."""

    def work(graph):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            try:
                CALLS[call](graph, Path(folder))
            except rpgt.ModelError as error:
                return str(error)

    logging.disable()  # the report says what it leaves out
    work(FAMILIES[family](4))
    graph = FAMILIES[family](size)
    return lambda: work(graph)


def known_cliffs():
    """Everyday jobs that are small, and so must be quick."""
    with tempfile.TemporaryDirectory() as folder:
        rpgt.save(rpgt.System.from_matrix(*pools(16)), path := Path(folder, "model.drn"))
        fresh = {**os.environ, "NUMBA_CACHE_DIR": str(Path(folder, "nothing compiled"))}
        command = [sys.executable, "-m", "rpgt", "solve", path]
        time, _ = best(
            lambda: subprocess.run(command, env=fresh, check=True, capture_output=True), 1
        )
    check(f"the first rpgt solve of a file of 289 states: {time:.2g} s", time < NOTICEABLE)
    time, _ = apart(prepared, "print(solve)", "grid", 25)
    check(f"printing the solution of a grid of 25 states: {time:.2g} s", time < 0.5)
    system = rpgt.System(cold_standby(3, "λ", "weibull(2, 3)", parameters={"λ": 0.1}))
    formula = rpgt.closed_form(system).availability.subs(dict(system.parameters))
    time, _ = best(lambda: float(formula), 1)
    check(f"float() of a Weibull formula of 4 states: {time:.2g} s", time < 0.5)


def run(calls=CALLS, families=FAMILIES):
    known_cliffs()
    print("  seconds at", *SIZES, "states; a refusal is in brackets")
    for family in families:
        for call in calls:
            cells, smooth, last = [], True, (SIZES[0], math.inf)
            for size in SIZES:
                limit = 30 if call in FORMULAS else 240
                time, refusal = apart(prepared, call, family, size, limit=limit)
                allowed = SLACK * last[1] * (size / last[0]) ** GROWTH
                smooth &= time < limit and time <= max(allowed, NOTICEABLE)
                cells.append(f"({time:.2g})" if refusal and time < limit else f"{time:.2g}")
                last = size, time
                if math.isinf(time):
                    break
            line = f"{family:5}{call:17}" + "".join(f"{each:>9}" for each in cells)
            check(line, smooth or call in FORMULAS)
