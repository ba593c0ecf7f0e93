"""Late times under general laws: once the start is forgotten, the long-run rates take over.

A grid over a very long time is coarse, and its error in a total would grow with the time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rpgt.core.errors import holding_warnings
from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import long_run
from rpgt.model.measures import Reward
from rpgt.regeneration.embedded import EmbeddedChain

# For each time, each reward then and each up to then; and the errors of those.
Curves = tuple[np.ndarray, np.ndarray]


def with_asymptote(
    chain: EmbeddedChain,
    wanted: Sequence[Reward],
    course: Callable[[np.ndarray], Curves],
    times: np.ndarray,
    tolerance: float,
) -> Curves:
    """`course` at the rising `times`, but only as far as it takes to see the curves settle."""
    means = [
        sum(period.time.values()) / chain.scale(i)
        for i, period in chain.periods.items()
        if period.exits
    ]
    count = len(wanted)
    for multiple in (10, 80):
        probes = multiple * max(means, default=np.inf) * np.array([1, 1.7, 3])
        if not (late := times > 2 * probes[-1]).any():
            break
        values, errors = course(np.append(times[~late], probes))
        line = _line(chain, wanted, np.append(probes, times[late]))
        offsets, noise = values[-3:] - line[:3], errors[-3:].max(0)
        # Only a total keeps an offset from the line.
        offset = np.append(np.zeros(count), offsets[-1, count:])
        drift = np.abs(offsets - offset).max(0)
        if np.all(drift <= tolerance / 4 + 2 * noise) and noise[:count].max() < tolerance:
            doubts = np.tile(drift + errors[-1], (late.sum(), 1))
            return np.vstack([values[:-3], line[3:] + offset]), np.vstack([errors[:-3], doubts])
    return course(times)


def _line(chain: EmbeddedChain, wanted: Sequence[Reward], times: np.ndarray) -> np.ndarray:
    with holding_warnings():  # several closed classes need no warning over time
        weights = long_run(chain, Elimination()).weights

    def rate(reward: Reward) -> float:
        return sum(weight * chain.earned(node, reward) for node, weight in weights.items())

    shares = [rate(Reward(reward.states)) for reward in wanted]
    return np.hstack([np.tile(shares, (len(times), 1)), np.outer(times, [*map(rate, wanted)])])
