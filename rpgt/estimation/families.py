"""The families that `fit` knows: each as a law in its unknowns, with a first guess of those."""

from typing import NamedTuple

import numpy as np

from rpgt.core.errors import ModelError, unknown
from rpgt.estimation.durations import Durations
from rpgt.estimation.likelihood.unknowns import Kind
from rpgt.laws.law import Law

RANKED = ("exponential", "weibull", "gamma", "lognormal", "inverse_gaussian", "rayleigh", "lindley")
_OTHERS = (
    "erlang",
    "uniform",
    "hyperexponential",
    "hypoexponential",
    "geometric",
    "discrete_weibull",
)
_KINDS: dict[str, Kind] = {"mu": "real", "p": "probability", "q": "probability"}
_TEXTS = {
    "hyperexponential": "hyperexponential([p, 1 - p], [rate1, rate2])",
    "hypoexponential": "hypoexponential([rate1, rate2])",
}


class Family(NamedTuple):
    law: Law
    guess: dict[str, float]
    kinds: dict[str, Kind]


def family_of(name: str, records: Durations) -> Family:
    """The guess rests on the time watched for each failure, and on the spread of the failures."""
    ages = np.where(records.is_cut, records.lower, (records.lower + records.upper) / 2)
    mean = float((ages - records.entries) @ records.counts) / max(records.events, 1) or 1.0
    failed = ~records.is_cut if records.events else records.is_cut
    logs, counts = np.log(ages[failed]), records.counts[failed]
    centre = np.average(logs, weights=counts)
    spread = max(float(np.average((logs - centre) ** 2, weights=counts)) ** 0.5, 1e-6)
    # Units that far outlive the failures show a wider spread than the failures do.
    spread = max(spread, min((np.log(ages.max()) - centre) / 4, 1))
    if spread < 1e-5 and records.is_between.any():
        spread = 1.0
    typical = max(mean, float(np.exp(centre))) if spread > 0.3 else float(ages[failed].max())
    guesses = {
        "exponential": {"rate": 1 / mean},
        "weibull": {"shape": 1 / spread, "scale": typical},
        "gamma": {"shape": spread**-2, "rate": spread**-2 / typical},
        "lognormal": {"mu": np.log(typical), "sigma": spread},
        "inverse_gaussian": {"mean": typical, "shape": typical / spread**2},
        "rayleigh": {"scale": max(typical, ages.max() / 10)},
        "lindley": {"theta": 1.5 / mean},
        "hyperexponential": {"p": 0.6, "rate1": 3 / mean, "rate2": 0.5 / mean},
        "hypoexponential": {"rate1": 5 / mean, "rate2": 1.25 / mean},
        "geometric": {"p": 1 / (1 + mean)},
        "discrete_weibull": {"q": mean / (1 + mean), "beta": 1.0},
    }
    if name.startswith("scipy."):
        from scipy import stats

        if not isinstance(source := getattr(stats, name[6:], None), stats.rv_continuous):
            raise ModelError(f"{name} is not a continuous distribution of scipy.stats")
        shapes = (source.shapes or "").replace(",", " ").split()
        guess = dict.fromkeys(shapes, 2.0) | {"scale": typical}
    elif name in guesses:
        guess = guesses[name]
    else:
        raise ModelError(unknown("law to fit", name, [*RANKED, *_OTHERS]))
    text = _TEXTS.get(name, f"{name}({', '.join(f'{each}={each}' for each in guess)})")
    own = {} if name.startswith("scipy.") else _KINDS
    return Family(Law.of(text), guess, {each: own.get(each, "positive") for each in guess})
