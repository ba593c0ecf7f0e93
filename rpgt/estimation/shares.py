"""Which input the variance of each measure comes from."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np
from scipy import special

from rpgt.estimation.inputs import Input

Arrays = dict[str, np.ndarray]
Shares = dict[str, dict[str, float]]


def ranked(parts: Mapping[str, float]) -> dict[str, float]:
    if not (total := sum(parts.values())) > 0:
        return {}
    return {
        name: float(parts[name] / total) for name in sorted(parts, key=lambda name: -parts[name])
    }


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Of their ranks; equal values get one score."""
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
    return special.ndtri(ranks / 2 / len(values))


def _cubics(inputs: Iterable[Input], points: Arrays) -> tuple[list[str], np.ndarray]:
    """The terms of a cubic in each input, and whom each counts for.

    An input's points are NaN in the draws that took another law, and there its terms are 0.
    """
    labels, columns = [], []
    for each in inputs:
        arguments: dict[str, dict[str, str]] = {}
        for name, (argument, label) in each.sets.items():
            arguments.setdefault(label, {})[argument] = name
        for label, names in arguments.items():
            drawn = ~np.isnan(points[next(iter(names.values()))])
            scores = [_normal_scores(points[name][drawn]) for name in names.values()]
            # A few draws would be fitted exactly, whatever moved them.
            for degree in range(4 if drawn.sum() > 100 else 1):
                for factors in itertools.combinations_with_replacement(scores, degree):
                    labels.append(label)
                    columns.append(np.zeros(len(drawn)))
                    columns[-1][drawn] = np.prod(factors, axis=0)
    return labels, np.array(columns).T - np.mean(columns, axis=1)


def shares_of_draws(inputs: Iterable[Input], points: Arrays, measures: Arrays) -> Shares:
    """Fit each measure as a sum of cubics, one an input. A share is its covariance with all."""
    labels, design = _cubics(inputs, points)
    inverse, shares = np.linalg.pinv(design, 1e-10), {}
    for name, drawn in measures.items():
        own = drawn[: len(design)]
        # The farthest draws would decide the variance alone.
        own = np.clip(own, *np.quantile(own, [0.005, 0.995], method="inverted_cdf"))
        shares[name] = dict[str, float]()
        if np.isfinite(own).all() and np.ptp(own) > 1e-14 * np.abs(own).max():
            weights = inverse @ (own - own.mean()) / np.ptp(own)
            parts = weights * (design.T @ (design @ weights))
            shares[name] = ranked({each: parts[np.array(labels) == each].sum() for each in labels})
    return shares


def parts_of_slopes(inputs: list[Input], slopes: np.ndarray) -> dict[str, float]:
    """Each input's covariance with a measure that has these slopes along the independent axes."""
    parts: dict[str, float] = {}
    for each in inputs:
        own, slopes = slopes[: each.size], slopes[each.size :]
        labels, root = list(dict(each.sets.values()).items()), np.eye(1)
        if hasattr(each.source, "peak"):
            labels = [pair for pair in labels if pair[0] in each.source.unknowns.moved]
            root = each.source.peak.root
        for (_, label), part in zip(
            labels, np.linalg.solve(root.T, own) * (root @ own), strict=True
        ):
            parts[label] = parts.get(label, 0) + part
    return parts
