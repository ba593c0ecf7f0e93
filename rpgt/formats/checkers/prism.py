"""PRISM's explicit files: transitions in .tra, and labels in the .lab beside it.

A .tra starts with the numbers of states and transitions, or in Storm's dialect with `ctmc` or
`dtmc`. Each line is `source target value [action]`, or in the row form `source value:target ...`.
"""

import io
import os
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import ModelError, quoted, warn
from rpgt.formats.bare_diagrams import Options, say_which_time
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
from rpgt.model.large.matrix import MatrixModel
from rpgt.model.large.matrix_input import sums_to
from rpgt.model.reading import Reading
from rpgt.model.system import System
from rpgt.numerics.expression import in_latin

_HEAD = re.compile(
    r"((?:[ \t]*(?:#.*)?\n)*+)[ \t]*(?:(\d{1,18})[ \t]+(\d{1,18})|([cd]tmc))[ \t]*(?:\n|$)", re.I
)
_THREE_WORDS = r"(?m)^[ \t]*+(?:[^\s#:]++[ \t]++){3}"
_NUMBER_TOO_MANY = re.compile(_THREE_WORDS + r"[-+.\d].*")
_ACTION = re.compile(_THREE_WORDS + r"[^\s#]|:\d+:\w")
# Released PRISM takes no comment in a .tra, so a label that no state has keeps the kind of time.
_KIND_LABELS = {"CTMC": "rpgt_continuous_time", "DTMC": "rpgt_discrete_time"}
_SUM_OF_ONE = 1e-9  # rows this near to 1 may be probabilities, however many digits they have


def read_prism(path: FilePath, options: Options, reading: Reading) -> MatrixModel:
    """Read a .tra file, and the .lab beside it if there is one."""
    text = read_text(path, options.encoding, limits.EXPLICIT_FILE_BYTES)
    if not (head := _HEAD.match(text)):
        raise ModelError(
            f"{path} must start with two numbers, those of a chain's states and transitions, or "
            "with ctmc or dtmc. Models with choices are not read."
        )
    entries = _read_transitions(path, text[head.end() :], reading)
    count = len(entries.columns[0])
    if head[3] and count != int(head[3]):
        raise ModelError(f"{path} announces {head[3]} transitions, but has {count}")
    last = max(np.max(ends, initial=0) for ends in entries.columns[:2])
    matrix = entries.matrix(path, int(head[2] or last + 1))
    labels = _labels_beside(path, options.encoding, reading)
    kinds = [head[4], *(kind for kind in TIME_OF_KIND if kind in head[1].upper())]
    kinds += [kind for kind, label in _KIND_LABELS.items() if labels.pop(label, None) is not None]
    time = stated_time(path, next(filter(None, kinds), None), options)
    return labelled(
        matrix, labels, options, time or _unstated_time(path, matrix), entries.exact, reading
    )


def _labels_beside(path: FilePath, encoding: str | None, reading: Reading) -> dict[str, list[int]]:
    """Those of the .lab with the same name. PRISM's other files of that name are not read."""
    stem = re.sub(r"(?i)\.tra(\.gz)?$", "", os.fspath(path))
    others = (Path(stem + end) for end in (".sta", ".srew", ".trew"))
    reading.leave_out(*(each.name for each in others if each.exists()))
    for beside in (Path(stem + end) for end in (".lab", ".lab.gz", ".LAB")):
        if beside.exists():
            reading.say(f"with {beside.name}")
            return _read_labels(beside, encoding)
    return {}


def _read_transitions(path: FilePath, body: str, reading: Reading) -> Entries:
    """By NumPy if every line starts with three plain numbers, and else line by line."""
    entries = Entries()
    if re.search(r"\d", body):
        with suppress(ValueError):
            sources, targets, values = np.loadtxt(io.StringIO(body), ndmin=2).T
            entries.columns = sources, targets, values
            return entries
    if extra := _NUMBER_TOO_MANY.search(body):
        raise ModelError(
            f"{path}: each line must be 'source target rate', not {quoted(extra[0].strip())}. "
            "Models with choices are not read."
        )
    if _ACTION.search(body):
        reading.leave_out("the names of actions")
        with suppress(ValueError):
            entries.columns = tuple(np.loadtxt(io.StringIO(body), usecols=(0, 1, 2), ndmin=2).T)
            return entries
    for line in io.StringIO(body):
        source, *words = line.partition("#")[0].split() or [""]
        try:
            if words and ":" in words[0]:
                for value, target, *_ in (word.split(":") for word in words):
                    entries.add(int(source), int(target), value)
            elif words:
                entries.add(int(source), int(words[0]), words[1])
            elif source:
                int(source)  # a row with no transitions
        except (ValueError, IndexError, ArithmeticError):
            raise ModelError(
                f"{path}: each line must be 'source target rate', not {quoted(line.strip())}"
            ) from None
    return entries


def _unstated_time(path: FilePath, matrix: Any) -> str:
    """Continuous, unless the rows may as well be probabilities; that of a deadlock is empty."""
    sums = matrix @ np.ones(matrix.shape[0])
    question = say_which_time()
    if matrix.nnz and np.all((sums == 0) | (np.abs(sums - 1) <= _SUM_OF_ONE)):
        raise ModelError(
            f"every row of {path} sums to 1, so it may hold chances or rates. {question}"
        )
    if matrix.nnz and np.all((sums == 0) | sums_to(matrix, 1)):
        warn(f"every row of {path} sums to about 1, but it is taken to hold rates. {question}")
    return "continuous"


def _read_labels(path: FilePath, encoding: str | None) -> dict[str, list[int]]:
    """PRISM numbers its labels in the first line; Storm declares them, and then spells them out."""
    text = read_text(path, encoding)
    declared = re.search(r"#DECLARATION(.*?)#END", text, re.DOTALL)
    lines = [
        line
        for line in text[declared.end() if declared else 0 :].split("\n")
        if line.strip() and line[0] != "#"
    ]
    if declared:
        names = {name: name for name in declared[1].split()}
    else:
        names = dict(re.findall(r'(\d+)="([^"]*)"', lines.pop(0) if lines else ""))
    labels: dict[str, list[int]] = {name: [] for name in names.values()}
    for line in lines:
        try:
            state, *marks = line.replace(":", " ", 1).split()
            for mark in marks:
                labels[names[mark]].append(int(state))
        except (KeyError, ValueError):
            raise ModelError(f"{path}: cannot read the line {quoted(line)}") from None
    return labels


def write_prism(system: System, path: FilePath) -> None:
    """Write a .tra file and the .lab beside it, both or neither."""
    chain = as_matrix(system)
    entries, labels = checker_rows(chain).tocoo(), _in_ascii(label_masks(chain))
    labels[_KIND_LABELS[kind_of(chain)]] = np.zeros(len(chain.up), bool)
    with replacing(path) as first, replacing(Path(path).with_suffix(".lab")) as second:
        with open(first, "w", encoding="utf-8") as file:
            file.write(f"{len(chain.up)} {entries.nnz}\n")
            triples = zip(entries.row, entries.col, map(float, entries.data), strict=True)
            file.writelines(f"{source} {target} {rate!r}\n" for source, target, rate in triples)
        with open(second, "w", encoding="utf-8") as file:
            file.write(" ".join(f'{number}="{name}"' for number, name in enumerate(labels)) + "\n")
            lists = label_lists(labels.values(), [str(number) for number in range(len(labels))])
            file.writelines(f"{state}: {numbers}\n" for state, numbers in enumerate(lists))


def _in_ascii(labels: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """PRISM's labels are ASCII identifiers."""
    result = {name: mask for name, mask in labels.items() if name.isascii()}
    for name in (each for each in labels if not each.isascii()):
        plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
        spelt = re.sub(r"[^\x00-\x7f]", lambda m: f"u{ord(m[0]):04x}", in_latin(plain))
        while spelt in result:
            spelt += "_"
        result[spelt] = labels[name]
        warn(f"PRISM's labels are ASCII, so {name!r} is written as {spelt!r}")
    return result
