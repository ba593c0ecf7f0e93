"""Piecewise polynomials, on functions that they hold exactly."""

import numpy as np
import pytest

from rpgt.numerics.piecewise import Mesh, gauss, interpolation, radau, subdivided

EDGES = np.array([0, 0.5, 2, 7.0])


@pytest.mark.parametrize(("rule", "degree"), [(gauss(5), 9), (radau(5), 8)])
def test_a_rule_is_real_and_of_its_full_degree(rule, degree):
    assert rule.points.dtype == rule.weights.dtype == float
    assert rule.weights @ rule.points**degree == pytest.approx(1 / (degree + 1), rel=1e-13)


def test_values_totals_and_slopes_of_a_cubic():
    mesh, times = Mesh(EDGES, radau(4)), np.array([0, 0.3, 2, 6.9])
    values = mesh.points[:, None] ** 3
    assert mesh.fitted(values)(times)[:, 0] == pytest.approx(times**3, abs=1e-12)
    assert mesh.fitted(values).integral()(times)[:, 0] == pytest.approx(times**4 / 4, abs=1e-12)
    assert mesh.totals(values)[:, 0] == pytest.approx(mesh.points**4 / 4, abs=1e-12)
    assert mesh.slopes(mesh.totals(values)) == pytest.approx(values, abs=1e-10)


def test_a_convolution_with_a_kernel_that_jumps():
    """∫x·[t − x < 1]dx is t²/2 at first, and then t − 1/2."""
    mesh, times = Mesh(EDGES, radau(4)), np.array([0.7, 1.2, 5])
    weights = mesh.convolution(times, np.array([0, 1.0]), lambda ages: (ages < 1)[..., None])
    assert weights[:, 0] @ mesh.points == pytest.approx([0.245, 0.7, 4.5])


def test_interpolation_reaches_beyond_its_points():
    points = np.array([0.25, 0.5, 1])
    assert interpolation(points, np.zeros(1)) @ (3 + points**2) == pytest.approx([3])


def test_no_subdivided_panel_doubles_the_time():
    edges = subdivided(np.array([1, 1.5, 100]))
    assert {1, 1.5, 100} <= set(edges)
    assert (edges[1:] / edges[:-1]).max() <= 2
