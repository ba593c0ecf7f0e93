import itertools
import tracemalloc

import numpy as np
from families import grid
from timing import check, ratio, side_by_side

import rpgt


def batched(λ, λ1, λ2=0.005, α=0.8, β=0.8, ω=0.8):
    """Availability and MTSF of series_with_standby by numpy.linalg.solve."""
    rates = {(0, 1): λ, (0, 2): λ1, (1, 0): ω, (2, 0): α, (2, 3): λ, (2, 4): λ2, (3, 2): ω}
    rates |= {(4, 5): α, (5, 0): β, (5, 4): λ1, (5, 6): λ, (6, 5): ω}
    transposed = np.zeros((len(λ), 7, 7))
    for (i, j), rate in rates.items():
        transposed[:, j, i] = rate
        transposed[:, i, i] -= rate
    up = [0, 2, 5]
    mtsf = np.linalg.solve(-transposed[:, up][:, :, up], np.eye(3, 1)[None]).sum(axis=(1, 2))
    transposed[:, 0] = 1
    return np.linalg.solve(transposed, np.eye(7, 1)[None])[:, up].sum(axis=(1, 2)), mtsf


def working_memory(system, count):
    values = {"λ": np.linspace(0.001, 0.1, count)}
    tracemalloc.start()
    result = rpgt.sweep(system, values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - sum(array.nbytes for array in result.values())) / 1e6


def beside_a_loop(label, system, axes, target):
    points = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
    (ours, result), (theirs, loop) = side_by_side(
        lambda: rpgt.sweep(system, axes),
        lambda: [rpgt.solve(system.replace(each)).to_dict() for each in points],
        rounds=1,
    )
    worst = max(np.abs(result[m].ravel() / [each[m] for each in loop] - 1).max() for m in result)
    ratio(f"{label}, loop of solve", ours, theirs, target)
    check(f"largest relative difference {worst:.0e}", worst < 1e-9)


def run():
    system = rpgt.example("series_with_standby")
    λ, λ1 = np.random.default_rng(0).uniform(0.001, 0.1, (2, 100_000))
    (ours, result), (theirs, expected) = side_by_side(
        lambda: rpgt.sweep(system, {"λ": λ, "λ1": λ1}, grid=False), lambda: batched(λ, λ1), 10, 5
    )
    np.testing.assert_allclose([result.availability, result.mtsf], expected, rtol=1e-11)
    ratio("100,000 points, batched numpy.linalg.solve", ours, theirs, 20)
    small, large = (working_memory(system, count) for count in (10**5, 10**6))
    check(
        f"working memory: {small:.1f} MB, and {large:.1f} MB at ten times the points",
        large < 1.1 * small,
    )

    laws = {
        clock: f"weibull(shape=k, scale=1/{rate})"
        for clock, rate in (("h1", "θ1"), ("h2", "θ2"), ("g", "θ"))
    }
    system = rpgt.example("inspection_replacement").replace({"k": 2}, laws)
    for other in ("θ1", "β"):
        axes = {"k": np.linspace(0.6, 3, 100), other: np.linspace(0.2, 2, 100)}
        beside_a_loop(f"10,000 Weibull points over shape and {other}", system, axes, 20)
    axes = {"λ": np.linspace(0.5, 1, 100)}
    beside_a_loop("100 points on a grid of 1,000 states", rpgt.System(grid(1000)), axes, 5)
