"""What the model checkers' formats share: a Markov chain, and labels on its states.

The labels `up` (or `down`), `failed`, `busy` and `init` have their meaning here; any other becomes
a tag.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, listing, unknown, warn
from rpgt.formats.text_files import FilePath
from rpgt.laws.named import Exponential
from rpgt.model.matrix import MatrixModel
from rpgt.model.measures import BUILT_IN
from rpgt.model.system import System, matrix_of, model_of
from rpgt.model.values import Values
from rpgt.numerics.expression import ONE, is_name

_OWN_LABELS = ("init", "deadlock", "up", "down", "failed", "busy")
TIME_OF_KIND = {"CTMC": "continuous", "DTMC": "discrete"}


def square_matrix(path: FilePath, size: int, sources: Any, targets: Any, rates: Any) -> Any:
    from scipy.sparse import csr_array

    if size > limits.MATRIX_STATES:
        raise LimitError(f"{path} has more than {limits.MATRIX_STATES:,} states")
    ends = np.stack([sources, targets])
    if not size or not ((ends >= 0) & (ends < size) & (ends == np.floor(ends))).all():
        raise ModelError(f"{path}: states must be numbered from 0 to {size - 1}")
    return csr_array((rates, ends.astype(np.int32)), shape=(size, size))


def labelled_system(
    matrix: Any, labels: Mapping[str, Sequence[int]], down: Sequence[Any] | None, time: str
) -> System:
    """The system whose up, failed, busy and initial states the labels tell."""
    size = matrix.shape[0]

    def mask(states: Sequence[int]) -> np.ndarray:
        if not all(0 <= state < size for state in states):
            raise ModelError(f"a label is on a state that is not among 0 to {size - 1}")
        result = np.zeros(size, bool)
        result[list(states)] = True
        return result

    def named(item: str) -> np.ndarray:
        if item.isdecimal():
            return mask([int(item)])
        if item.lstrip("!") not in masks:
            raise ModelError(unknown("label", item, masks))
        return ~masks[item[1:]] if item.startswith("!") else masks[item]

    masks = {label: mask(states) for label, states in labels.items()}
    down = down or [each for each in ("!up", "down", "failed") if each.lstrip("!") in masks][:1]
    if not down:
        raise ModelError(
            f"no label says which states are up or down; there are {listing(masks)}. "
            "Name the label of the down states with down= (--down), "
            "or '!label' for all the states without it."
        )
    if len(labels.get("init", ())) != 1:
        raise ModelError("exactly one state must have the label init")
    others = [label for label in masks if label not in _OWN_LABELS]
    tags = {tag: masks[tag] for tag in others if is_name(tag) and tag not in BUILT_IN}
    if len(tags) < len(others):
        warn(f"these labels cannot name a measure: {listing(t for t in others if t not in tags)}")
    return System.from_matrix(
        matrix,
        up=~np.any([named(str(item)) for item in down], axis=0),
        initial=labels["init"][0],
        failed=masks.get("failed"),
        busy=masks.get("busy"),
        tags=tags,
        time=time,
    )


def as_matrix(system: System) -> MatrixModel:
    """A Markov model as arrays, with a warning for what they have no place for."""
    if chain := matrix_of(system):
        return chain
    model = model_of(system)
    if model.exclusive or not all(isinstance(law, Exponential) for law in model.laws.values()):
        raise ModelError("these formats hold only exponential times, or inclusive discrete time")
    values, states = Values(model), model.states
    rates = [
        values.weight(each) * (values.law(each.clock).values["rate"] if each.clock else 1)
        for each in model.transitions
    ]
    sources, targets = ([each[end] for each in model.transitions] for end in (0, 1))
    names = [[*state.tags, *(f"busy_{job}" for job in state.jobs)] for state in states]
    extras = {
        "the profit": model.profit,
        "capacities": any(state.capacity != ONE for state in states),
        "marked visits and counts": any(each.visit or each.count for each in model.transitions),
    }
    if lost := [what for what, present in extras.items() if present]:
        warn(f"this format has no place for {listing(lost)}; save as YAML to keep them")
    plain = System.from_matrix(
        square_matrix("the model", len(states), np.array(sources), np.array(targets), rates),
        initial=model.initial,
        time=model.time,
        tags={tag: [tag in own for own in names] for tag in sorted(set().union(*names))},
        **{key: [getattr(state, key) for state in states] for key in ("up", "failed", "busy")},
    )
    return as_matrix(plain)


def checker_rows(chain: MatrixModel) -> Any:
    """The matrix as the model checkers want it: probabilities that sum to 1, and no empty row."""
    from scipy.sparse import diags_array

    leaving = chain.rates @ np.ones(len(chain.up))
    staying = np.maximum(1 - leaving, 0) if chain.time == "discrete" else 1.0 * (leaving == 0)
    matrix = (chain.rates + diags_array(staying)).tocsr()
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def label_masks(chain: MatrixModel) -> dict[str, np.ndarray]:
    if clashing := [tag for tag in chain.tags if tag in _OWN_LABELS]:
        raise ModelError(f"the tag {clashing[0]!r} has another meaning in this format. Rename it.")
    start = np.arange(len(chain.up)) == chain.initial
    # PRISM expects its own two labels first.
    own = (start, start & False, chain.up, ~chain.up, chain.failed, chain.busy)
    return dict(zip(_OWN_LABELS, own, strict=True)) | dict(chain.tags)


def kind_of(chain: MatrixModel) -> str:
    return "DTMC" if chain.time == "discrete" else "CTMC"


def label_lists(masks: Iterable[np.ndarray], names: Sequence[str]) -> Iterator[str]:
    for row in np.stack(list(masks), axis=1).tolist():
        yield " ".join(name for name, present in zip(names, row, strict=True) if present)
