"""Storm's direct encoding of a Markov chain, .drn."""

import io
import re
from array import array
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import ModelError, quoted
from rpgt.formats.checkers.labels import (
    TIME_OF_KIND,
    as_matrix,
    checker_rows,
    kind_of,
    label_lists,
    label_masks,
    labelled_system,
    square_matrix,
)
from rpgt.formats.text_files import FilePath, read_text, replacing
from rpgt.model.system import System


def read_storm(path: FilePath, down: Sequence[Any] | None) -> System:
    """Read a .drn file that holds a CTMC or a DTMC."""
    head, _, body = read_text(path, most=limits.EXPLICIT_FILE_BYTES).partition("@model")
    kind, size = re.search(r"@type:\s*(\w+)", head), re.search(r"@nr_states\s+(\d{1,18})", head)
    if not kind or not size or kind[1] not in TIME_OF_KIND:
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
    matrix = square_matrix(path, state + 1, *map(np.array, (sources, targets, rates)))
    return labelled_system(matrix, labels, down, TIME_OF_KIND[kind[1]])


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
