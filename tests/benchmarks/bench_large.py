import math
import os
import tempfile
import time
from pathlib import Path
from unittest import mock

import families
import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import gmres, splu
from timing import apart, best, check, peak_gigabytes, ratio

import rpgt
from rpgt.engine.sparse.loops import compiled

STORM_SETTINGS = ("GMMXX", "EIGEN", "NATIVE GAUSS_SEIDEL", "NATIVE POWER")


def by_rpgt(rates, up):
    solution = rpgt.solve(rpgt.System.from_matrix(rates, up))
    return solution.unavailability, solution.mtsf


def by_scipy(rates, up, solve):
    matrix = (diags_array(rates @ np.ones(len(up))) - rates).tocsr()
    weights = np.append(1, solve(matrix[1:, 1:].T, rates[[0]].toarray()[0, 1:]))
    return weights[~up].sum() / weights.sum(), solve(matrix[up][:, up], np.ones(up.sum()))[0]


def by_gmres(restart):
    def solve(matrix, right):
        jacobi = diags_array(1 / matrix.diagonal())
        return gmres(matrix.tocsr(), right, M=jacobi, rtol=1e-10, restart=restart, maxiter=20)[0]

    return solve


def by_splu(matrix, right):
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(right)


def by_storm(path, setting):
    """Only the checking is timed, not the reading of the file."""
    import stormpy

    model, environment = stormpy.build_model_from_drn[float](path), stormpy.Environment()
    solver, _, method = setting.partition(" ")
    if solver:
        kinds = stormpy.environments
        environment.solver().set_linear_equation_solver_type(
            getattr(kinds.EquationSolverType, solver)
        )
        if method:
            environment.solver().native().method = getattr(
                kinds.NativeLinearEquationSolverMethod, method
            )
    queries = [stormpy.parse_property(text) for text in ('LRA=? ["down"]', 'T=? [F "down"]')]
    return lambda: [
        stormpy.model_checking(model, q, environment=environment).get_value(0) for q in queries
    ]


def peak_memory(family, size):
    compiled.load()
    rates, up = getattr(families, family)(size)
    return lambda: by_rpgt(rates, up) and peak_gigabytes()


def round_trip(folder):
    import stormpy

    for system in (
        rpgt.System.from_matrix(*families.pools(20)),
        rpgt.System.from_matrix([[0, 0.25], [0.5, 0]], [True, False], time="discrete"),
    ):
        rpgt.save(system, folder / "ours.drn")
        stormpy.io.export_to_drn(
            stormpy.build_model_from_drn[float](folder / "ours.drn"), folder / "theirs.drn"
        )
        before, after = rpgt.solve(system), rpgt.solve(rpgt.load(folder / "theirs.drn"))
        worst = max(abs(after[name] / before[name] - 1) for name in ("mtsf", "unavailability"))
        check(f"{system.time} .drn through stormpy and back: difference {worst:.0e}", worst < 1e-7)
        # Storm reads the same lines of a .tra, under a heading of its own, and other labels.
        rpgt.save(system, folder / "ours.tra")
        lines = [line for line in (folder / "ours.tra").read_text().splitlines() if line[0] != "#"]
        kind = "dtmc" if system.time == "discrete" else "ctmc"
        (folder / "storm.tra").write_text("\n".join([kind, *lines[1:]]) + "\n")
        marks = [line.split(":") for line in (folder / "ours.lab").read_text().splitlines()[1:]]
        down = [f"{state} down" for state, numbers in marks if "3" in numbers.split()]
        (folder / "storm.lab").write_text(
            "\n".join(["#DECLARATION", "init down", "#END", "0 init", *down]) + "\n"
        )
        model = stormpy.build_model_from_explicit(folder / "storm.tra", folder / "storm.lab")
        stormpy.io.export_to_drn(model, folder / "theirs.drn")
        worst = abs(rpgt.solve(rpgt.load(folder / "theirs.drn")).mtsf / before.mtsf - 1)
        check(f"{system.time} .tra through stormpy and back: difference {worst:.0e}", worst < 1e-7)


def compare(family, size, folder):
    label, (rates, up) = f"{family}({size})", getattr(families, family)(size)

    def error(found):
        return np.abs(np.array(found) / families.REFERENCE[family, size] - 1).max()

    by_rpgt(rates, up)  # loads the compiled loops
    repeats = 2 if size == 1000 else 7
    ours, found = best(lambda: by_rpgt(rates, up), repeats)
    check(f"{label}: error {error(found):.0e}", error(found) < 1e-9)
    if family == "priority":
        runs = [
            (*best(lambda n=n: by_scipy(rates, up, by_gmres(n)), repeats), n) for n in (40, 60, 120)
        ]
        theirs, found, restart = min(run for run in runs if error(run[1]) < 1e-9)
        ratio(f"{label}, gmres", ours, theirs, 2, f"(its best restart, {restart})")
    else:
        theirs, found = best(lambda: by_scipy(rates, up, by_splu), repeats)
        ratio(f"{label}, splu", ours, theirs, 1, f"(error {error(found):.0e})")
        peak = apart(peak_memory, family, size)[1]
        check(f"{label}: peak memory {peak:.2f} GB", peak < 3)
    rpgt.save(rpgt.System.from_matrix(rates, up), path := folder / "model.drn")
    runs = []
    for setting in ("", *STORM_SETTINGS):
        # The machine's speed drifts, so a short job is timed afresh beside each setting.
        beside = best(lambda: by_rpgt(rates, up), repeats)[0] if ours < 1 else ours
        runs.append((*apart(by_storm, path, setting, repeats=repeats), setting, beside))
    fastest = min(runs, key=lambda run: run[0])
    for kind, (theirs, found, setting, beside) in (("default", runs[0]), ("fastest", fastest)):
        remark = (
            found if math.isinf(theirs) else f"{setting or 'default'}, error {error(found):.0e}"
        )
        target = 1 if family == "priority" else 0
        ratio(f"{label}, stormpy {kind}", beside, theirs, target, f"({remark})")


def by_rpgt_alone(family, size):
    by_rpgt(*families.pools(3))  # for the imports, which are not timed for the peer either
    rates, up = getattr(families, family)(size)
    return lambda: rpgt.solve(rpgt.System.from_matrix(rates, up)).method


def by_splu_alone(family, size):
    rates, up = getattr(families, family)(size)
    return lambda: by_scipy(rates, up, by_splu)


def new_install():
    """Each run is a new process, and the first has nothing compiled."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        theirs = min(apart(by_splu_alone, "pools", 300)[0] for _ in range(3))
        ours, method = apart(by_rpgt_alone, "pools", 300)
        ratio("pools(300), the first run of an install, splu", ours, theirs, 0.75, f"({method})")
        for _ in range(300):
            time.sleep(0 if list(Path(cache).glob("*.done")) else 1)
        ours, method = min(apart(by_rpgt_alone, "pools", 300) for _ in range(3))
        ratio("pools(300), a later run with its loading, splu", ours, theirs, remark=f"({method})")
        check("a later run has the compiled loops", method == "elimination")


def run():
    new_install()
    compiled.load()
    with tempfile.TemporaryDirectory() as name:
        round_trip(Path(name))
        for family, size in families.REFERENCE:
            compare(family, size, Path(name))
