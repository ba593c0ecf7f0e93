"""Storm's direct encoding of a Markov chain, .drn."""

import io
import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from rpgt.core import limits
from rpgt.core.errors import ModelError, quoted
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
from rpgt.model.system import System


def read_storm(path: FilePath, options: Options) -> MatrixModel | Description:
    """Read a .drn file that holds a CTMC or a DTMC. One with parameters gives a description."""
    text = read_text(path, options.encoding, limits.EXPLICIT_FILE_BYTES)
    head, _, body = text.partition("@model")
    kind, size = re.search(r"@type:\s*(\w+)", head), re.search(r"@nr_states\s+(\d{1,18})", head)
    if not kind or not size or kind[1] not in TIME_OF_KIND:
        raise ModelError(f"{path} must be a DRN file with @type: CTMC or DTMC, and @nr_states")
    time = stated_time(path, kind[1], options) or "continuous"
    declared = re.search(r"@parameters[ \t]*\n([^@\n]*)", head)
    names = declared[1].split() if declared else []
    placeholders = dict(re.findall(r"(?m)^\s*(\$\w+)\s*:\s*(.*)", head))
    entries, labels = Entries(), defaultdict[str, list[int]](list)
    formulas: list[Any] = []

    def add(source: int, target: int, written: str) -> None:
        value = placeholders.get(written, written)
        if not names:
            entries.add(source, target, re.sub(r"[()]", "", value) if "(" in value else value)
        elif source != target:
            formulas.append((source, target, {"prob" if time == "discrete" else "rate": value}, ""))

    count = _read_states(path, body, add, labels)
    if count != int(size[1]):
        raise ModelError(f"{path} announces {size[1]} states, but has {count}")
    chain = labelled(entries.matrix(path, count), labels, options, time, entries.exact)
    if not names:
        return chain
    description = chain.description()
    description.transitions = formulas
    description.attributes["parameters"] = dict.fromkeys(names)
    return description


def _read_states(
    path: FilePath, body: str, add: Callable[[int, int, str], None], labels: dict[str, list[int]]
) -> int:
    """Pass on each transition, and note each label. Gives the number of states."""
    state = -1
    for line in map(str.strip, io.StringIO(body)):
        try:
            if line[:1].isdigit():
                target, _, value = line.partition(":")
                add(state, int(target), value.strip())
            elif line.startswith("state"):
                words = re.findall(r'"[^"]*"|\[[^\]]*\]|\S+', _without_exit_rate(line))
                if int(words[1]) != (state := state + 1):
                    raise ValueError
                for word in words[2:]:
                    if word[0] != "[":  # the rewards
                        labels[word.strip('"')].append(state)
            elif line and not line.startswith(("action", "//")):
                raise ValueError
        except (ValueError, IndexError, ArithmeticError):
            raise ModelError(f"{path}: cannot read {quoted(line)} at state {state}") from None
    return state + 1


def _without_exit_rate(line: str) -> str:
    """The exit rate starts with `!`, and inside brackets it may have spaces."""
    start = line.find(" !")
    if start < 0:
        return line
    end = line.find(" ", start + 1)
    while end > 0 and line.count("(", start, end) > line.count(")", start, end):
        end = line.find(" ", end + 1)
    return line[:start] + (line[end:] if end > 0 else "")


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
