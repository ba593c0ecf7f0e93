"""PRISM's explicit files: transitions in .tra, and labels in the .lab beside it."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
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


def read_prism(path: FilePath, down: Sequence[Any] | None, time: str | None) -> System:
    """Read a .tra file and the .lab beside it."""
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
    matrix = square_matrix(path, size, *triples.T)
    time = time or next((each for kind, each in TIME_OF_KIND.items() if kind in head[1]), None)
    if time is None and np.allclose(matrix @ np.ones(size), 1, atol=1e-9, rtol=0):
        raise ModelError(
            f"every row of {path} sums to 1, so it may hold chances or rates. Say which: "
            "time='discrete' or time='continuous' (--time on the command line)."
        )
    labels = _read_labels(Path(path).with_suffix(".lab"))
    return labelled_system(matrix, labels, down, time or "continuous")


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


def write_prism(system: System, path: FilePath) -> None:
    """Write a .tra file and the .lab beside it, both or neither."""
    chain = as_matrix(system)
    entries, labels = checker_rows(chain).tocoo(), label_masks(chain)
    with replacing(path) as first, replacing(Path(path).with_suffix(".lab")) as second:
        with open(first, "w", encoding="utf-8") as file:
            # Older PRISM takes no comment here, so it is written only where the type is in doubt.
            if np.allclose(entries @ np.ones(len(chain.up)), 1, atol=1e-9, rtol=0):
                file.write(f"# Transitions ({kind_of(chain)})\n")
            file.write(f"{len(chain.up)} {entries.nnz}\n")
            triples = zip(entries.row, entries.col, map(float, entries.data), strict=True)
            file.writelines(f"{source} {target} {rate!r}\n" for source, target, rate in triples)
        with open(second, "w", encoding="utf-8") as file:
            file.write(" ".join(f'{number}="{name}"' for number, name in enumerate(labels)) + "\n")
            lists = label_lists(labels.values(), [str(number) for number in range(len(labels))])
            file.writelines(f"{state}: {numbers}\n" for state, numbers in enumerate(lists))
