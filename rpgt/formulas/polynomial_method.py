"""Measures as ratios of polynomials, by the same state reduction that floats go through.

Rows may be scaled freely, so denominators are cleared and nothing is ever divided but exactly: a
row is multiplied by the escape instead, and then its common factor is taken out. Rewards ride along
as columns, so the last row holds the numerators and the denominator.

E. H. Bareiss, "Sylvester's identity and multistep integer-preserving Gaussian elimination",
Mathematics of Computation 22(103), 1968, 565-578.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

from rpgt.core import limits
from rpgt.core.errors import no_time_passes, warn
from rpgt.engine.long_run import OUTSIDE, closed_classes, ending_rows, renewal_rows, several_classes
from rpgt.model.measures import Reward
from rpgt.numerics.arithmetic import total
from rpgt.numerics.state_reduction import Row, Rows, Scheme, reduce_states
from rpgt.numerics.symbolic import Field, Ratio, times, too_large
from rpgt.regeneration.embedded import EmbeddedChain

_TIME = "time spent"
_RETURNS = "returns made"


def _share(row: Row, entering: Any, escape: Any) -> Any:
    common = entering.gcd(escape)
    if not (scale := escape / common).is_one():
        for key, weight in row.items():
            row[key] = times(weight, scale)
    return entering / common


def _tidy(row: Row) -> None:
    common = None
    for weight in sorted(row.values(), key=len):
        common = weight if common is None else common.gcd(weight)
        if common.is_one():
            break
    if common is not None and not (common.is_one() or common.is_zero()):
        for key, weight in row.items():
            row[key] = weight / common
    if any(len(weight) > limits.FORMULA_TERMS for weight in row.values()):
        raise too_large()


FRACTION_FREE = Scheme(_share, _tidy)


def expressions_of(chain: EmbeddedChain, wanted: Iterable[Reward] = ()) -> Iterator[Any]:
    """All that the field of a chain must hold."""
    yield from chain.start.values()
    yield from (chain.process.values(worth) for reward in wanted for _, worth in reward.states)
    for period in chain.periods.values():
        yield from (
            *period.exits.values(),
            *period.time.values(),
            *(flow for _, flow in period.flows),
        )


def _averages(field: Field, rows: Rows, base: int, over: str) -> dict[str, Ratio] | None:
    """Σ x·column / Σ x·`over` for each column, with x the balance; None for a divisor of 0."""
    cleared = {}
    for node, row in rows.items():
        ratios = {key: field.ratio(value) for key, value in row.items() if value != 0}
        bottoms = (ratio.bottom for ratio in ratios.values())
        common = reduce(lambda a, b: a * (b / a.gcd(b)), bottoms, field.one)
        cleared[node] = {key: ratio.top * (common / ratio.bottom) for key, ratio in ratios.items()}
    last = reduce_states(cleared, base, FRACTION_FREE)[0]
    if over not in last or last[over].is_zero():
        return None
    names = {key for row in rows.values() for key in row if isinstance(key, str)} - {over}
    return {name: Ratio(last.get(name, 0 * field.one), last[over]) for name in names}


def long_run_ratios(
    field: Field, chain: EmbeddedChain, wanted: Iterable[Reward]
) -> dict[Reward, Ratio]:
    """What each reward earns per unit of time, closed classes weighed by their probabilities."""
    columns = {str(index): reward for index, reward in enumerate(dict.fromkeys(wanted))}
    if not columns:
        return {}
    classes = closed_classes(chain.rows)
    probabilities = [field.ratio(1)]
    if len(classes) > 1:
        warn(several_classes([chain.process.names[members[0]] for members in classes]))
        rows = ending_rows(chain, classes)
        for members in classes:
            rows[members[0]] |= {str(members[0]): 1, _RETURNS: 1}
        ending = _averages(field, rows, OUTSIDE, _RETURNS) or {}
        probabilities = [ending[str(members[0])] for members in classes]
    parts = []
    for members in classes:
        rows = {node: _with_columns(chain, node, columns) for node in members}
        averages = _averages(field, rows, members[0], _TIME)
        if averages is None:
            raise no_time_passes()
        parts.append(averages)
    if len(parts) == 1:
        return {reward: parts[0][name] for name, reward in columns.items()}
    return {
        reward: total(
            probability * part[name] for probability, part in zip(probabilities, parts, strict=True)
        )
        for name, reward in columns.items()
    }


def _with_columns(chain: EmbeddedChain, node: int, columns: Mapping[str, Reward]) -> Row:
    earned = {name: chain.earned(node, reward) for name, reward in columns.items()}
    return chain.rows[node] | earned | {_TIME: total(chain.periods[node].time.values())}


def until_failure(
    field: Field, failure_free: EmbeddedChain, reward: Reward | None = None
) -> Ratio | None:
    """The mean reward, or else time, before the first failure; None if failure is not certain."""
    if renewal_rows(failure_free) is None:
        return None
    columns = {} if reward is None else {"reward": reward}
    rows = {node: _with_columns(failure_free, node, columns) for node in failure_free.periods}
    rows[OUTSIDE] = failure_free.start | {_RETURNS: 1}
    return (_averages(field, rows, OUTSIDE, _RETURNS) or {}).get(
        next(iter(columns), _TIME), field.ratio(0)
    )
