"""Where each value stands in a YAML text, so that one can be changed and all else left alone."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import yaml

from rpgt.formats.documents import Pairs, plainly_spaced


class Edit(NamedTuple):
    start: int
    end: int
    new: str


class Span(NamedTuple):
    """`kind` is scalar, alias, list or mapping. A mapping's `items` are keys and values in turn.

    `start` is that of an anchor, if there is one. `is_flow` says that it is in brackets.
    """

    kind: str
    start: int
    end: int
    text: str = ""
    items: tuple["Span", ...] = ()
    is_flow: bool = False
    anchor: str = ""

    def pairs(self) -> Iterator[tuple["Span", "Span"]]:
        items = self.items if self.kind == "mapping" else ()
        return zip(items[::2], items[1::2], strict=True)

    def get(self, name: str, spelling: Callable[[str], str] = str.lower) -> "Span | None":
        return next((v for k, v in self.pairs() if spelling(k.text.strip()) == name), None)

    def tree(self) -> Any:
        """As `parse_yaml` gives it."""
        if self.kind == "mapping":
            return Pairs((key.tree(), value.tree(), "") for key, value in self.pairs())
        return [each.tree() for each in self.items] if self.kind == "list" else self.text


def spans_of(text: str) -> Span:
    """Of a text that has been loaded, and so is valid and within the limits."""
    events = yaml.parse(plainly_spaced(text), yaml.BaseLoader)
    return _span(next(each for each in events if isinstance(each, yaml.NodeEvent)), events, text)


def _span(event: Any, events: Iterator[Any], text: str) -> Span:
    """The value that starts with this event. One without brackets ends with its last item."""
    start, end, anchor = event.start_mark.index, event.end_mark.index, event.anchor or ""
    if isinstance(event, yaml.AliasEvent):
        return Span("alias", start, end)
    if isinstance(event, yaml.ScalarEvent):
        return Span(
            "scalar", start, start + len(text[start:end].rstrip()), event.value, anchor=anchor
        )
    items = list[Span]()
    while not isinstance(inner := next(events), yaml.CollectionEndEvent):
        items.append(_span(inner, events, text))
    kind = "mapping" if isinstance(event, yaml.MappingStartEvent) else "list"
    closing: Any = inner.end_mark
    end = closing.index if event.flow_style else items[-1].end
    return Span(kind, start, end, "", tuple(items), bool(event.flow_style), anchor)


def replaced(text: str, value: Span, new: str) -> Edit:
    """Its anchor stays. A value that was left out lacks the space after its colon, or both."""
    before = text[: value.start].rstrip(" ")
    if value.start == value.end and not text[: value.start].endswith(": "):
        new = f" {new}" if before.endswith(":") else f": {new}"
    elif value.kind == "list" and before.endswith("\n"):
        new = f"  {new}"  # dashes may stand right below their key, but nothing else may
    return Edit(value.start, value.end, f"&{value.anchor} {new}" if value.anchor else new)


def added(text: str, owner: Span, entry: str, before: Span | None = None) -> Edit:
    """One more entry of a list or a mapping: the last, or before an item or a key."""
    if owner.is_flow:
        if before:
            return Edit(before.start, before.start, f"{entry}, ")
        place = owner.items[-1].end if owner.items else owner.end - 1
        return Edit(place, place, f", {entry}" if owner.items else entry)
    first = owner.items[0].start
    lead = text[text.rfind("\n", 0, first) + 1 : first]
    lead = lead if owner.kind == "list" else " " * len(lead)
    if before:
        place = text.rfind("\n", 0, before.start) + 1
        return Edit(place, place, f"{lead}{entry}\n")
    place = (text + "\n").find("\n", owner.end)  # past a comment at the end of the line
    return Edit(place, place, f"\n{lead}{entry}")


def with_key(text: str, mapping: Span, key: str, new: str) -> Edit:
    old = mapping.get(key)
    return replaced(text, old, new) if old else added(text, mapping, f"{key}: {new}")


def edited(text: str, edits: list[Edit]) -> str:
    """Edits at one place keep their order."""
    for start, end, new in sorted(edits, key=lambda each: each[:2])[::-1]:
        text = text[:start] + new + text[end:]
    return text
