"""The explicit formats of the model checkers: PRISM's .tra with .lab, and Storm's .drn.

Both hold a Markov chain and labels on its states. The labels `up` (or `down`), `failed`, `busy` and
`init` have their meaning here; any other becomes a tag.
"""

import io
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from rpgt.formats.text_files import FilePath, read_text, replacing
from rpgt.model import limits
from rpgt.model.errors import LimitError, ModelError, listing, quoted, unknown, warn
from rpgt.model.expression import ONE, is_name
from rpgt.model.laws import Exponential
from rpgt.model.matrix import MatrixChain
from rpgt.model.measures import BUILT_IN
from rpgt.model.system import System, matrix_of, model_of
from rpgt.model.values import Values

_OWN_LABELS = ("init", "deadlock", "up", "down", "failed", "busy")
_TYPES = {"CTMC": "continuous", "DTMC": "discrete"}


def read_prism(path: FilePath, down: Sequence[Any] | None, time: str | None) -> System:
    text = read_text(path, most=limits.EXPLICIT_FILE_BYTES)
    head = re.match(r"((?:[ \t]*(?:#.*)?\n)*+)[ \t]*(\d{1,18})[ \t]+(\d{1,18})[ \t]*(?:\n|$)", text)
    if not head:
        raise ModelError(
            f"{path} must start with two numbers: those of a chain's states and transitions"
        )
    size, count = int(head[2]), int(head[3])
    try:
        body = io.StringIO(text[head.end() :])
        triples = np.loadtxt(body, usecols=(0, 1, 2), ndmin=2) if count else np.empty((0, 3))
    except ValueError as error:
        raise ModelError(f"{path}: each line must be 'source target rate': {error}") from None
    if len(triples) != count:
        raise ModelError(f"{path} announces {count} transitions, but has {len(triples)}")
    matrix = _matrix(path, size, *triples.T)
    time = time or next((each for kind, each in _TYPES.items() if kind in head[1]), None)
    if time is None and np.allclose(matrix @ np.ones(size), 1, atol=1e-9, rtol=0):
        raise ModelError(
            f"every row of {path} sums to 1, so it may hold chances or rates. Say which: "
            "time='discrete' or time='continuous' (--time on the command line)."
        )
    labels = _read_labels(Path(path).with_suffix(".lab"))
    return _system(matrix, labels, down, time or "continuous")


def _read_labels(path: Path) -> dict[str, list[int]]:
    lines = [line for line in read_text(path).split("\n") if line.strip() and line[0] != "#"]
    names = dict(re.findall(r'(\d+)="([^"]*)"', lines[0] if lines else ""))
    labels: dict[str, list[int]] = {name: [] for name in names.values()}
    for line in lines[1:]:
        state, _, numbers = line.partition(":")
        try:
            for number in numbers.split():
                labels[names[number]].append(int(state))
        except (KeyError, ValueError):
            raise ModelError(f"{path}: cannot read the line {quoted(line)}") from None
    return labels


def read_storm(path: FilePath, down: Sequence[Any] | None) -> System:
    head, _, body = read_text(path, most=limits.EXPLICIT_FILE_BYTES).partition("@model")
    kind, size = re.search(r"@type:\s*(\w+)", head), re.search(r"@nr_states\s+(\d{1,18})", head)
    if not kind or not size or kind[1] not in _TYPES:
        raise ModelError(f"{path} must be a DRN file with @type: CTMC or DTMC, and @nr_states")
    sources, targets, rates = array("d"), array("d"), array("d")
    labels: dict[str, list[int]] = defaultdict(list)
    state = -1
    for line in map(str.strip, io.StringIO(body)):
        try:
            if line[:1].isdigit():
                target, _, value = line.partition(":")
                rates.append(float(Fraction(value)) if "/" in value else float(value))
                targets.append(int(target))
                sources.append(state)
            elif line.startswith("state"):
                words = re.findall(r'"[^"]*"|\[[^\]]*\]|\S+', line)
                if int(words[1]) != (state := state + 1):
                    raise ValueError
                for word in words[2:]:
                    if word[0] not in "![":  # the exit rate, and rewards
                        labels[word.strip('"')].append(state)
            elif line and not line.startswith(("action", "//")):
                raise ValueError
        except (ValueError, IndexError, ArithmeticError):
            raise ModelError(f"{path}: cannot read {quoted(line)} at state {state}") from None
    if state + 1 != int(size[1]):
        raise ModelError(f"{path} announces {size[1]} states, but has {state + 1}")
    matrix = _matrix(path, state + 1, *map(np.array, (sources, targets, rates)))
    return _system(matrix, labels, down, _TYPES[kind[1]])


def _matrix(path: FilePath, size: int, sources: Any, targets: Any, rates: Any) -> Any:
    from scipy.sparse import csr_array

    if size > limits.MATRIX_STATES:
        raise LimitError(f"{path} has more than {limits.MATRIX_STATES:,} states")
    ends = np.stack([sources, targets])
    if not size or not ((ends >= 0) & (ends < size) & (ends == np.floor(ends))).all():
        raise ModelError(f"{path}: states must be numbered from 0 to {size - 1}")
    return csr_array((rates, ends.astype(np.int32)), shape=(size, size))


def _system(
    matrix: Any, labels: Mapping[str, Sequence[int]], down: Sequence[Any] | None, time: str
) -> System:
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


def _as_chain(system: System) -> MatrixChain:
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
        _matrix("the model", len(states), np.array(sources), np.array(targets), rates),
        initial=model.initial,
        time=model.time,
        tags={tag: [tag in own for own in names] for tag in sorted(set().union(*names))},
        **{key: [getattr(state, key) for state in states] for key in ("up", "failed", "busy")},
    )
    return _as_chain(plain)


def _rows(chain: MatrixChain) -> Any:
    """The matrix as the model checkers want it: chances that sum to 1, and no empty row."""
    from scipy.sparse import diags_array

    leaving = chain.rates @ np.ones(len(chain.up))
    staying = np.maximum(1 - leaving, 0) if chain.time == "discrete" else 1.0 * (leaving == 0)
    matrix = (chain.rates + diags_array(staying)).tocsr()
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _labels(chain: MatrixChain) -> dict[str, np.ndarray]:
    if clashing := [tag for tag in chain.tags if tag in _OWN_LABELS]:
        raise ModelError(f"the tag {clashing[0]!r} has another meaning in this format. Rename it.")
    start = np.arange(len(chain.up)) == chain.initial
    # PRISM expects its own two labels first.
    own = (start, start & False, chain.up, ~chain.up, chain.failed, chain.busy)
    return dict(zip(_OWN_LABELS, own, strict=True)) | dict(chain.tags)


def _kind(chain: MatrixChain) -> str:
    return "DTMC" if chain.time == "discrete" else "CTMC"


def _label_lists(masks: Iterable[np.ndarray], names: Sequence[str]) -> Iterator[str]:
    for row in np.stack(list(masks), axis=1).tolist():
        yield " ".join(name for name, present in zip(names, row, strict=True) if present)


def write_prism(system: System, path: FilePath) -> None:
    chain = _as_chain(system)
    entries, labels = _rows(chain).tocoo(), _labels(chain)
    with replacing(path) as first, replacing(Path(path).with_suffix(".lab")) as second:
        with open(first, "w", encoding="utf-8") as file:
            # Older PRISM takes no comment here, so it is written only where the type is in doubt.
            if np.allclose(entries @ np.ones(len(chain.up)), 1, atol=1e-9, rtol=0):
                file.write(f"# Transitions ({_kind(chain)})\n")
            file.write(f"{len(chain.up)} {entries.nnz}\n")
            triples = zip(entries.row, entries.col, map(float, entries.data), strict=True)
            file.writelines(f"{source} {target} {rate!r}\n" for source, target, rate in triples)
        with open(second, "w", encoding="utf-8") as file:
            file.write(" ".join(f'{number}="{name}"' for number, name in enumerate(labels)) + "\n")
            lists = _label_lists(labels.values(), [str(number) for number in range(len(labels))])
            file.writelines(f"{state}: {numbers}\n" for state, numbers in enumerate(lists))


def write_storm(system: System, path: FilePath) -> None:
    chain = _as_chain(system)
    matrix, labels, size = _rows(chain), _labels(chain), len(chain.up)
    if not chain.failed.any() and not chain.up.all():
        raise ModelError("a DRN file cannot say that no down state is failed. Save as .tra.")
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.write(f"@type: {_kind(chain)}\n@parameters\n\n@reward_models\n\n")
        file.write(f"@nr_states\n{size}\n@nr_choices\n{size}\n@model\n")
        for state, names in enumerate(_label_lists(labels.values(), list(labels))):
            row = slice(matrix.indptr[state], matrix.indptr[state + 1])
            targets, rates = matrix.indices[row].tolist(), matrix.data[row].tolist()
            exit_rate = f" !{sum(rates)!r}" if chain.time == "continuous" else ""
            file.write(f"state {state}{exit_rate} {names}\n\taction 0\n")
            file.writelines(f"\t\t{j} : {rate!r}\n" for j, rate in zip(targets, rates, strict=True))
