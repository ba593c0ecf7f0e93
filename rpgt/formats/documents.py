"""YAML and JSON as trees in which every scalar is still text and every key knows its line."""

import json
import re
from typing import Any

import yaml

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError

_NULLS = ("", "~", "null", "Null", "NULL")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_UNFINISHED = {
    "simple key": "a name needs a colon and a space after it, as in λ: 0.1",
    "flow sequence": "a [ is not closed by ]",
    "flow mapping": "a { is not closed by }",
    "quoted scalar": "a quotation mark is not closed",
}


class Pairs(list[tuple[Any, Any, str]]):
    """A mapping as (key, value, place) in file order, so that a repeated key is not lost."""

    place = ""


class Items(list[Any]):
    """A list that knows the place of each item."""

    places: list[str]


def with_places(items: list[Any]) -> list[tuple[Any, str]]:
    return list(zip(items, getattr(items, "places", [""] * len(items)), strict=True))


def parse_json(text: str) -> Any:
    _check_brackets(text)
    try:
        return json.loads(
            text,
            object_pairs_hook=lambda pairs: Pairs((key, value, "") for key, value in pairs),
            parse_float=str,
            parse_int=str,
            parse_constant=str,
        )
    except json.JSONDecodeError as error:
        raise ModelError(f"line {error.lineno}: not valid JSON: {error.msg}") from None


def too_deep() -> LimitError:
    return LimitError(f"the file is nested more than {limits.NESTING} deep")


def _check_brackets(text: str) -> None:
    depth = 0
    for match in re.finditer(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]', text):
        depth += (match[0] in "[{") - (match[0] in "]}")
        if depth > limits.NESTING:
            raise too_deep()


def plainly_spaced(text: str) -> str:
    """Text pasted from a page or a paper is often spaced with no-break spaces."""
    return re.sub(r"(?m)(?:^|(?<=[-:,]))[ \xa0]*\xa0", lambda m: " " * len(m[0]), text)


def parse_yaml(text: str) -> Any:
    text = plainly_spaced(text)
    try:
        return _Builder().build(text)
    except yaml.MarkedYAMLError as error:
        raise ModelError(_slip(error, text.split("\n"))) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise ModelError(f"not valid YAML: {' '.join(str(error).split())}") from None


def _slip(error: yaml.MarkedYAMLError, lines: list[str]) -> str:
    """What is left open is noticed only lines later, so it is named where it began."""
    line, context = error.problem_mark.line if error.problem_mark else 0, error.context or ""
    start = error.context_mark.line if error.context_mark else line
    unfinished = (words for kind, words in _UNFINISHED.items() if context.endswith(kind))
    is_escape = "escape" in str(error.problem)
    if start < line and not is_escape and (words := next(unfinished, "")):
        seen = f", or line {line + 1} lacks a comma" if "flow" in context else ""
        is_inside = line < len(lines) and lines[line].startswith(" ")
        return f"line {start + 1}: not valid YAML: {words}{seen if is_inside else ''}."
    hint = _hint_for("".join(lines[line : line + 1]), context)
    return f"line {line + 1}: not valid YAML: {error.problem}.{hint}"


def _hint_for(line: str, context: str) -> str:
    """For the slips that are common in a line that YAML refuses."""
    if "\t" in line:
        return " Indent with spaces, not tabs."
    if re.match(r"\s*- [^{:]*: [^:]*, *\w+: ", line):
        return " Put several keys on a line in braces, as in - {S1 -> S0: g(t), count: repairs}"
    if context.endswith("block collection"):
        return " Begin each item of a list with '- ', right below the one before."
    if context.endswith("block mapping"):
        return " Indent it as far as the other lines of its section."
    if not context and re.search(r": .*:( |$)", line):
        return " If the second colon is part of a text, put that text in quotes."
    return ""


class _Builder:
    """Works on the parser's events, so that limits act before anything large is built."""

    def __init__(self) -> None:
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.values = 0  # counted as if every alias were written out
        self.aliased = 0
        self.deepest = 0

    def build(self, text: str) -> Any:
        self.events = yaml.parse(text, Loader=_LOADER)
        documents = [
            self.node(next(self.events), 0)
            for event in self.events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise ModelError("the file holds several YAML documents; a model is one")
        return documents[0] if documents else None

    def node(self, event: Any, depth: int, is_key: bool = False) -> Any:
        """The scalar, list or mapping that starts with this event."""
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        if depth > limits.NESTING:
            raise too_deep()
        before, outer, self.deepest = self.values, self.deepest, depth
        self.values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.value in _NULLS and not (event.style or is_key) else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = Items()
            value.places = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.places.append(_place(item))
                value.append(self.node(item, depth + 1))
        else:
            value = self._mapping(event, depth)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - depth
        self.deepest = max(outer, self.deepest)
        return value

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self.anchors:
            raise ModelError(f"{_place(event)}the alias *{event.anchor} has no anchor before it")
        value, size, height = self.anchors[event.anchor]
        self.values += size
        self.aliased += size
        self.deepest = max(self.deepest, depth + height)
        if self.aliased > limits.ALIAS_VALUES:
            raise LimitError(f"the file's aliases stand for over {limits.ALIAS_VALUES:,} values")
        if self.deepest > limits.NESTING:
            raise too_deep()
        return value

    def _mapping(self, start: Any, depth: int) -> Pairs:
        """A mapping, with what `<<` merges into it after its own keys."""
        pairs, merged = Pairs(), []
        pairs.place = _place(start)
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key, value = (
                self.node(event, depth + 1, is_key=True),
                self.node(next(self.events), depth + 1),
            )
            sources = [value] if isinstance(value, Pairs) else value
            if (
                key == "<<"
                and not getattr(event, "style", None)  # in quotes it is a plain name
                and isinstance(value, list)
                and all(isinstance(s, Pairs) for s in sources)
            ):
                merged += [entry for source in sources for entry in source]
            else:
                pairs.append((key, value, _place(event)))
        taken = {str(key) for key, _, _ in pairs} if merged else set()
        for entry in merged:
            if str(entry[0]) not in taken:
                taken.add(str(entry[0]))
                pairs.append(entry)
        return pairs


def _place(event: Any) -> str:
    return f"line {event.start_mark.line + 1}: "
