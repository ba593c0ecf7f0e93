"""Diagrams grown from a rule."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import networkx as nx

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError, ModelError, quoted
from rpgt.core.progress import progress_bar
from rpgt.core.reachability import reachable
from rpgt.numerics.expression import parse

_SHOWN_EVERY = 500  # states between two moves of the progress bar

Keys = Mapping[str, Any]
Moves = Iterable[tuple[Hashable, Any]]
Rule = Callable[[Any], tuple[Keys, Moves | Mapping[Hashable, Any]]]


@public
def explore(
    initial: Hashable, rule: Rule, *, limit: int = limits.EXPLORED_STATES, **attributes: Any
) -> nx.MultiDiGraph:
    """The diagram of all the states that `rule` reaches from `initial`.

    Args:
        rule: gives a state's keys and its transitions, each as (target, keys) or (target, rate).
        limit: the most states; a rule that goes past it is stopped.
        attributes: the diagram's own keys, such as `parameters`, `clocks` and `profit`.

    >>> def rule(failed):
    ...     moves = [(failed + 1, "λ"), (failed - 1, 1)]
    ...     return {"up": failed < 2}, [move for move in moves if 0 <= move[0] <= 2]
    >>> rpgt.solve(rpgt.explore(0, rule, parameters={"λ": 0.5})).mtsf
    8.0
    """
    graph = nx.MultiDiGraph(initial=initial, **attributes)
    done = itertools.count()

    def find(state: Any) -> None:
        try:
            graph.add_node(state)
        except (TypeError, ValueError):
            raise ModelError(f"{quoted(state)} cannot be a state. Use a tuple.") from None
        if len(graph) > limit:
            raise LimitError(
                f"the rule makes more than {limit:,} states (the last was {quoted(state)}). "
                "Check that it stops, or raise limit."
            )

    def apply_rule(state: Hashable) -> Iterator[Hashable]:
        keys, moves = _checked(rule(state), state)
        graph.nodes[state].update(keys)
        for target, given in moves:
            find(target)
            edge = graph.add_edge(state, target)
            graph[state][target][edge].update(
                given if isinstance(given, Mapping) else {"rate": given}
            )
            yield target
        if (count := next(done)) % _SHOWN_EVERY == 0:
            show(count, len(graph))

    find(initial)
    with progress_bar("Exploring") as show:
        reachable([initial], apply_rule)
    return graph


def _checked(answer: Any, state: Hashable) -> tuple[Keys, Moves]:
    if isinstance(answer, tuple | list) and len(answer) == 2 and isinstance(answer[0], Mapping):
        moves = list(answer[1].items() if isinstance(answer[1], Mapping) else answer[1])
        if all(isinstance(move, tuple | list) and len(move) == 2 for move in moves):
            return answer[0], moves
    raise ModelError(
        f"for state {quoted(state)} the rule gave {quoted(answer)}. It must give a mapping of the "
        "state's keys, and a list of (target, keys)."
    )


@public
def one_step(
    chances: Mapping[str, Any], outcome: Callable[[frozenset[str]], Any]
) -> list[tuple[Hashable, dict[str, Any]]]:
    """The transitions of one step of discrete time, from the probabilities of independent events.

    `outcome` is given each non-empty set of events that may happen together, and gives the target
    state; or (target, keys), with the keys in a dictionary; or None to stay.

    >>> rpgt.one_step({"A": "a", "B": "b"}, lambda events: len(events))
    [(1, {'prob': '(a)*(1 - (b))'}), (1, {'prob': '(1 - (a))*(b)'}), (2, {'prob': '(a)*(b)'})]
    """
    if len(chances) > limits.STEP_EVENTS:
        raise LimitError(f"one step can combine at most {limits.STEP_EVENTS} events")
    texts = {event: f"({parse(probability)})" for event, probability in chances.items()}
    moves = []
    for count in range(1, len(texts) + 1):
        for events in itertools.combinations(texts, count):
            target = outcome(frozenset(events))
            keys: Keys = {}
            if isinstance(target, tuple) and len(target) == 2 and isinstance(target[1], dict):
                target, keys = target
            if target is not None:
                factors = (
                    text if event in events else f"(1 - {text})" for event, text in texts.items()
                )
                moves.append((target, {"prob": "*".join(factors), **keys}))
    return moves
