"""Storm's direct encoding of a Markov chain, .drn."""

import io
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import ModelError, quoted, warn
from rpgt.formats.bare_diagrams import Options
from rpgt.formats.checkers.labels import (
    TIME_OF_KIND,
    Entries,
    as_matrix,
    checker_rows,
    kind_of,
    label_lists,
    label_masks,
    labelled,
    stated_time,
)
from rpgt.formats.text_files import FilePath, read_text, replacing
from rpgt.model.description import Description
from rpgt.model.large.matrix import MatrixModel
from rpgt.model.reading import Reading, named
from rpgt.model.system import System

_SAME_RATE = 1e-3  # relative; far above the rounding in any file that Storm writes


def read_storm(path: FilePath, options: Options, reading: Reading) -> MatrixModel | Description:
    """Read a .drn file that holds a CTMC or a DTMC. One with parameters gives a description."""
    text = read_text(path, options.encoding, limits.EXPLICIT_FILE_BYTES)
    head, _, body = text.partition("@model")
    kind, size = re.search(r"@type:\s*(\w+)", head), re.search(r"@nr_states\s+(\d{1,18})", head)
    if not kind or not size or kind[1] not in TIME_OF_KIND:
        raise ModelError(f"{path} must be a DRN file with @type: CTMC or DTMC, and @nr_states")
    time = stated_time(path, kind[1], options) or "continuous"
    names = _declared("parameters", head)
    placeholders = dict(re.findall(r"(?m)^\s*(\$\w+)\s*:\s*(.*)", head))
    entries, labels = Entries(), defaultdict[str, list[int]](list)
    formulas: list[Any] = []

    def add(source: int, target: int, written: str) -> None:
        value = placeholders.get(written, written)
        if not names:
            entries.add(source, target, re.sub(r"[()]", "", value) if "(" in value else value)
        elif source != target:
            formulas.append((source, target, {"prob" if time == "discrete" else "rate": value}, ""))

    exit_rates = _read_states(path, body, add, labels)
    count = len(exit_rates)
    if count != int(size[1]):
        raise ModelError(f"{path} announces {size[1]} states, but has {count}")
    matrix = entries.matrix(path, count)
    if not names:
        _check_exit_rates(matrix, exit_rates)
    chain = labelled(matrix, labels, options, time, entries.exact, reading)
    if rewards := _declared("reward_models", head):
        reading.leave_out(f"the rewards {named(rewards)}")
    if re.search(r"action (?!__NOLABEL__)[^\d\s]", body):
        reading.leave_out("the names of actions")
    if not names:
        return chain
    description = chain.description()
    description.transitions = formulas
    description.attributes["parameters"] = dict.fromkeys(names)
    return description


def _declared(section: str, head: str) -> list[str]:
    names = re.search(rf"@{section}[ \t]*\n([^@\n]*)", head)
    return names[1].split() if names else []


def _check_exit_rates(matrix: Any, exit_rates: Sequence[float]) -> None:
    """An exit rate only repeats the sum of a state's rates, unless those are probabilities."""
    sums = matrix @ np.ones(len(exit_rates))
    if len(wrong := np.flatnonzero(np.abs(sums - exit_rates) > _SAME_RATE * sums)):
        warn(
            f"state {wrong[0]}: its exit rate {exit_rates[wrong[0]]:g} is not used, and differs "
            f"from the sum of its rates, {sums[wrong[0]]:g}"
        )


def _read_states(
    path: FilePath, body: str, add: Callable[[int, int, str], None], labels: dict[str, list[int]]
) -> Sequence[float]:
    """Pass on each transition, and note each label. Gives each state's exit rate, or NaN."""
    state, last_with_action, exit_rates = -1, -1, array("d")
    for line in map(str.strip, io.StringIO(body)):
        try:
            if line[:1].isdigit():
                target, _, value = line.partition(":")
                add(state, int(target), value.strip())
            elif line.startswith("state"):
                rest, exit_rate = _apart_from_exit_rate(line)
                exit_rates.append(exit_rate)
                words = re.findall(r'"[^"]*"|\[[^\]]*\]|\S+', rest)
                if int(words[1]) != (state := state + 1):
                    raise ValueError
                for word in words[2:]:
                    if word[0] != "[":  # the rewards
                        labels[word.strip('"')].append(state)
            elif line.startswith("action") and last_with_action < state:  # a second is a choice
                last_with_action = state
            elif line and not line.startswith("//"):
                raise ValueError
        except (ValueError, IndexError, ArithmeticError):
            raise ModelError(f"{path}: cannot read {quoted(line)} at state {state}") from None
    return exit_rates


def _apart_from_exit_rate(line: str) -> tuple[str, float]:
    """The exit rate starts with `!`, and inside brackets it may have spaces."""
    start = line.find(" !")
    if start < 0:
        return line, math.nan
    end = line.find(" ", start + 1)
    while end > 0 and line.count("(", start, end) > line.count(")", start, end):
        end = line.find(" ", end + 1)
    end = end if end > 0 else len(line)
    try:
        exit_rate = float(line[start + 2 : end])
    except ValueError:  # a fraction or a formula
        exit_rate = math.nan
    return line[:start] + line[end:], exit_rate


def write_storm(system: System, path: FilePath) -> None:
    chain = as_matrix(system)
    matrix, labels, size = checker_rows(chain), label_masks(chain), len(chain.up)
    if not chain.failed.any() and not chain.up.all():
        raise ModelError("a DRN file cannot say that no down state is failed. Save as .tra.")
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.write(f"@type: {kind_of(chain)}\n@parameters\n\n@reward_models\n\n")
        file.write(f"@nr_states\n{size}\n@nr_choices\n{size}\n@model\n")
        for state, names in enumerate(label_lists(labels.values(), list(labels))):
            row = slice(matrix.indptr[state], matrix.indptr[state + 1])
            targets, rates = matrix.indices[row].tolist(), matrix.data[row].tolist()
            exit_rate = f" !{sum(rates)!r}" if chain.time == "continuous" else ""
            file.write(f"state {state}{exit_rate} {names}\n\taction 0\n")
            file.writelines(f"\t\t{j} : {rate!r}\n" for j, rate in zip(targets, rates, strict=True))
