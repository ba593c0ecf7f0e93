"""Which attribute of an edge is its rate, when it may have a `weight`, a `label` and our keys."""

import re
from collections.abc import Collection
from decimal import Decimal
from typing import Any

from rpgt.core.errors import ModelError, quoted, warn
from rpgt.formats.graphs.drawing import Attributes, Drawing, Edge
from rpgt.formats.tables.cells import without_percent
from rpgt.formats.tables.leftovers import MEAN_TIME
from rpgt.numerics.expression import CONSTANTS, meant_name, parse

TIMING_KEYS = ("rate", "clock", "prob", "after")
_WEIGHTS = ("weight", "value")  # Gephi's GML has the second
_LABELS = ("label", "xlabel", "edge label")
# Other tools' names, in lower case, for what an edge is worth.
VALUE_NAMES = (*_WEIGHTS, *_LABELS)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"


class EdgeValues:
    """Chooses for each edge of one drawing. `sources` holds the attributes that were taken."""

    def __init__(
        self, drawing: Drawing, parameters: Collection[str], clocks: Collection[str]
    ) -> None:
        self.parameters, self.clocks = parameters, clocks
        self.for_layout = drawing.weight_is_for_layout
        self.sources: dict[str, None] = {}
        self._doubts: dict[tuple[str, str], str] = {}
        edges = [edge.attributes for edge in drawing.edges if edge.visible]
        weights = [_number(each[name]) for each in edges if (name := _first(each, _WEIGHTS))]
        self._all_ones = all(weight == 1 for weight in weights)
        self._some_fractions = any(weight is not None and weight % 1 for weight in weights)
        self._some_labels = any(_first(each, _LABELS) for each in edges)

    def timing(self, edge: Edge) -> Attributes:
        """Our keys for the edge, with `weight` for a number that is a rate or a probability."""
        given = edge.attributes
        weight, label = _first(given, _WEIGHTS), _first(given, _LABELS)
        if own := [key for key in TIMING_KEYS if key in given]:
            self.sources |= dict.fromkeys(own)
            if own in (["rate"], ["prob"]):
                self._compare(edge, own[0], weight, label)
            return {}
        if label and (clock := str(given[label]).removesuffix("(t)")) in self.clocks:
            self.sources[label] = None
            return {"clock": clock}
        taken = self._better(given, weight, label) if weight and label else weight or label
        if not taken:
            return {}
        self.sources[taken] = None
        if MEAN_TIME.search(str(given[taken])) and _number(given[taken]) is not None:
            raise ModelError(
                f"{edge}: {quoted(given[taken])} is a time, and an arrow takes a rate. Write "
                f"1/{_bare(given[taken])}."
            )
        self._compare(edge, taken, weight, label)
        if self.for_layout and self._some_labels and not label:
            self._doubt(taken, "", f"{edge} has no label as others do, so its {taken} is taken")
        if edge.forward and edge.backward and "/" in str(given[taken]):
            self._doubt(taken, "/", f"{edge} points both ways, each with {quoted(given[taken])}")
        return {"weight": _bare(given[taken])}

    def _better(self, given: Attributes, weight: str, label: str) -> str:
        """A weight, unless it is DOT's pull in the layout or the 1 that Gephi gives by default."""
        exact, shown = _number(given[weight]), _number(given[label])
        if exact is not None and shown is not None and _rounds_to(exact, shown):
            return weight
        if self._is_value(given[label]):
            return label if self.for_layout or self._all_ones else weight
        return label if self.for_layout and not self._some_fractions else weight

    def _is_value(self, label: Any) -> bool:
        """Whether it is a number or an expression in the parameters, rather than a caption."""
        try:
            names = parse(_bare(label)).names - CONSTANTS
        except ModelError:
            return False
        return names <= {meant_name(each, names) for each in self.parameters}

    def _compare(self, edge: Edge, taken: str, *others: str) -> None:
        """Warn where an attribute that is passed over would give another number."""
        given = edge.attributes
        value = _number(given[taken])
        for name in (each for each in others if each and each != taken):
            other = _number(given[name])
            if other is None or (value is not None and _rounds_to(value, other, name in _LABELS)):
                continue
            is_default = self._all_ones and taken in TIMING_KEYS
            is_layout = self.for_layout and not other % 1 and (value is None or value % 1 != 0)
            if name in _LABELS or not (is_default or is_layout):
                message = f"{edge}: its {taken} {given[taken]} is taken, and not its {name}"
                self._doubt(taken, name, f"{message} {given[name]}")

    def _doubt(self, taken: str, other: str, message: str) -> None:
        """One warning for each kind."""
        if (taken, other) not in self._doubts:
            self._doubts[taken, other] = message
            warn(
                f"{message}. To leave no doubt, give each edge a rate or a prob, and nothing else."
            )


def has_value(edge: Edge) -> bool:
    return bool(_first(edge.attributes, (*TIMING_KEYS, *VALUE_NAMES)))


def shows_number(edge: Edge) -> bool:
    """Other than 0."""
    label = _first(edge.attributes, _LABELS)
    return bool(label and _number(edge.attributes[label]))


def _first(attributes: Attributes, names: tuple[str, ...]) -> str:
    return next((name for name in names if name in attributes), "")


def _bare(value: Any) -> Any:
    """The number in PRISM's `0.5:mend`, and in `mend: 0.5`, `λ = 0.5` or `50%`."""
    if not isinstance(value, str):
        return value
    name = r"\[?[^\W\d][\w ]*+\]?"
    match = re.fullmatch(rf"([^:]+):{name}|{name} *[:=] *({_NUMBER}%?)", value.strip())
    return without_percent((match[1] or match[2] if match else value).strip())


def _number(value: Any) -> Decimal | None:
    """With the digits that are written."""
    text = str(_bare(value))
    return Decimal(text) if re.fullmatch(_NUMBER, text) and abs(float(text)) < 1e20 else None


def _rounds_to(exact: Decimal, shown: Decimal, is_rounded: bool = True) -> bool:
    """Whether `shown` is `exact`, perhaps rounded or cut off at its last digit."""
    unit = Decimal(1).scaleb(int(shown.as_tuple().exponent)) if is_rounded else 0
    return exact == shown or -unit / 2 <= exact - shown < unit
