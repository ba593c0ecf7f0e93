"""The choice of base state.

Among the recurrent regenerative states: most primary circuits; then fewest distinct secondary
circuits along all simple paths from it; then fewest tertiary, and on; then the initial state; then
the first declared.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError
from rpgt.core.results import Result, Table
from rpgt.engine.graphical.circuit_levels import level_name
from rpgt.engine.graphical.search import CircuitSearch, guessed_paths, levels, too_many_circuits
from rpgt.engine.long_run import closed_classes
from rpgt.model.system import Diagram
from rpgt.numerics.state_reduction import Structure, structure_of
from rpgt.regeneration.embedded import EmbeddedChain
from rpgt.regeneration.without_numbers import structure_chain

_ALWAYS_TRIED = 8  # states


class Candidate(NamedTuple):
    """A possible base state, its number of circuits at each level, and why it won or lost."""

    state: Hashable
    counts: tuple[int, ...]
    reason: str

    @property
    def primary(self) -> int:
        return self.counts[0]

    @property
    def secondary(self) -> int:
        return self.counts[1]

    @property
    def tertiary(self) -> int:
        return self.counts[2]


class Ranking(Result, Sequence[Candidate]):
    """The candidates, best first."""

    def __init__(self, candidates: list[Candidate]) -> None:
        self._candidates = candidates

    def __getitem__(self, index: Any) -> Any:
        return self._candidates[index]

    def __len__(self) -> int:
        return len(self._candidates)

    def tables(self) -> list[Table]:
        names = [level_name(level + 1) for level in range(len(self[0].counts))]
        rows = [(str(each.state), *each.counts, each.reason) for each in self]
        return [Table("Choice of base state", ("state", *names, "outcome"), rows)]


@lru_cache(maxsize=128)
def _counts(
    structure: Structure, candidates: tuple[int, ...], budget: int
) -> dict[int, tuple[int, ...]] | None:
    """Each candidate's number of circuits at each level; None past the budget."""
    # A path costs several steps, so the count would only run into the budget.
    if len(structure) > _ALWAYS_TRIED and guessed_paths(structure) > budget:
        return None
    try:
        search = CircuitSearch(structure, budget)
        counts = {}
        for state in candidates:
            region = search.region(state)
            carried = levels(step.region for step in region.steps[1:])
            counts[state] = (len(region.closing), *map(len, carried))
    except LimitError:
        return None
    depth = max(3, *map(len, counts.values()))
    return {state: each + (0,) * (depth - len(each)) for state, each in counts.items()}


def ranked(
    chain: EmbeddedChain, budget: int = limits.CIRCUIT_STEPS
) -> dict[int, tuple[int, ...]] | None:
    """Each candidate's counts, best first; None if there are too many circuits to count."""
    recurrent = tuple(node for members in closed_classes(chain.rows) for node in members)
    counts = _counts(
        structure_of({node: chain.rows[node] for node in recurrent}), recurrent, budget
    )
    if counts is None:
        return None
    order = sorted(counts, key=lambda i: (-counts[i][0], counts[i][1:], i not in chain.start, i))
    return {node: counts[node] for node in order}


def _reasons(chain: EmbeddedChain, counts: dict[int, tuple[int, ...]]) -> Iterator[str]:
    best, *others = counts
    winner = chain.process.names[best]
    yield "the base state"
    for node in others:
        pairs = enumerate(zip(counts[node], counts[best], strict=True), start=1)
        if level := next((level for level, (own, top) in pairs if own != top), 0):
            yield f"{'fewer' if level == 1 else 'more'} {level_name(level)} circuits than {winner}"
        elif best in chain.start and node not in chain.start:
            yield f"ties with {winner}, which is the initial state"
        else:
            yield f"ties with {winner}, which is declared first"


@public
def rank_base_states(system: Diagram) -> Ranking:
    """Every candidate for the base state, with its counts of circuits and why it lost.

    >>> rpgt.rank_base_states(rpgt.example("series_with_standby"))[1]
    Candidate(state=2, counts=(3, 3, 1, 0), reason='ties with 0, which is the initial state')
    """
    return ranking_of(structure_chain(system))


def ranking_of(chain: EmbeddedChain) -> Ranking:
    counts = ranked(chain)
    if counts is None:
        raise too_many_circuits()
    names = (chain.process.names[node] for node in counts)
    return Ranking(list(map(Candidate, names, counts.values(), _reasons(chain, counts))))
