"""A description in the notation of the papers, as one in the model's own keys."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from typing import Any

from rpgt.core.errors import ModelError, quoted
from rpgt.laws.law_text import is_law
from rpgt.model.description import Description
from rpgt.model.printed.arrows import Arrows
from rpgt.model.printed.products import clock_meant, density_formula, without_argument
from rpgt.model.printed.states import States
from rpgt.numerics.expression import Expression, normal_name, text_of, tokens_of


def in_own_keys(description: Description) -> Description:
    """What cannot be rewritten joins the description's problems."""
    return _Rewriting(description).done()


def _names(section: Any) -> list[str]:
    keys = section if isinstance(section, Mapping) else ()
    parts = (key if isinstance(key, tuple) else str(key).split(",") for key in keys)
    return [normal_name(str(name)) for each in parts for name in each]


class _Rewriting:
    def __init__(self, given: Description) -> None:
        self.attributes = dict(given.attributes)
        self.result = dataclasses.replace(
            given,
            attributes=self.attributes,
            lines=dict(given.lines),
            problems=list(given.problems),
            doubts=list(given.doubts),
            densities=dict(given.densities),
        )
        self.parameters = set(_names(self.attributes.get("parameters")))
        self.capitals: set[str] = set()  # the clocks that were typed as G(t), and are now g

    def done(self) -> Description:
        if isinstance(self.attributes.get("clocks"), Mapping):
            self._clocks()
            self._mentions_of_clocks()
        if isinstance(profit := self.attributes.get("profit"), str):
            self.attributes["profit"] = re.sub(r"^\s*\w+\s*=(?!=)\s*", "", profit)  # P = ...
        self._arrows()
        self._states()
        return self.result

    def _clocks(self) -> None:
        """Each by its bare name, with a law in place of a density."""
        clocks, lines = {}, self.result.lines
        for key, value in self.attributes["clocks"].items():
            name, has_argument = without_argument(key)
            name = self._as_density(str(name)) if has_argument else name
            name = key if name in clocks else name  # so that it is refused, and not lost
            line = lines["clock", name] = lines.get(("clock", key), "")
            try:
                clocks[name] = self._law(str(name), value, has_argument=has_argument)
            except ModelError as error:
                self.result.problems += [f"{line}clock {name}: {each}" for each in error.problems]
                clocks[name] = "general"
        self.attributes["clocks"] = clocks

    def _as_density(self, name: str) -> str:
        """G as g. The paper prints a clock's name as its density, and G(t) is the distribution."""
        others = (without_argument(each)[0] for each in self.attributes["clocks"])
        taken = self.parameters.union(_names(dict.fromkeys(others)))
        is_capital = re.fullmatch(r"[A-Z](?:\d*|_\w+)", normal_name(name))
        small = name[0].lower() + name[1:]
        if not is_capital or normal_name(small) in taken:
            return name
        self.capitals.add(normal_name(name))
        return small

    def _mentions_of_clocks(self) -> None:
        """Wherever a clock is named, it may be spelt as under `clocks`."""
        clocks, result = _names(self.attributes["clocks"]), self.result

        def meant(given: Any) -> Any:
            if isinstance(given, list | tuple):
                return type(given)(map(meant, given))
            if not isinstance(given, str):
                return given
            return ",".join(clock_meant(each, clocks) or each for each in given.split(","))

        def changed(keys: Mapping[Any, Any], *names: str) -> Mapping[Any, Any]:
            own = {name: meant(keys[name]) for name in names if name in keys}
            return {**keys, **own} if own else keys

        result.states = [(s, changed(keys, "paused"), line) for s, keys, line in result.states]
        result.transitions = [
            (source, target, changed(keys, "clock", "restart"), line)
            for source, target, keys, line in result.transitions
        ]
        if isinstance(notation := self.attributes.get("notation"), Mapping):
            # A bare G is a letter in the labels, unless only that key describes the clock G(t).
            named = {key: meant(key) for key in notation if without_argument(key)[1]}
            described = {*named.values(), *_names(notation)}
            for key in notation:
                if normal_name(str(key)) in self.capitals and meant(key) not in described:
                    named[key] = meant(key)
            self.attributes["notation"] = {named.get(k, k): each for k, each in notation.items()}

    def _law(self, name: str, given: Any, *, has_argument: bool) -> Any:
        """A formula in t as a law. Anything else is left to the reader of laws."""
        if is_law(given) or not (isinstance(given, str | int | float) or hasattr(given, "is_Add")):
            return given
        try:
            formula = density_formula(given, self.parameters)
        except ModelError:
            if has_argument and "t" in str(given) and "=" not in str(given):
                raise
            return given  # the reader of laws has the better words
        if "t" not in formula.names:
            return self._refuse_constant(formula, given)
        from rpgt.model.printed.densities import density_of, law_of_density  # loads SymPy

        formula = density_of(formula) or formula
        self.result.densities[normal_name(name)] = formula
        return law_of_density(formula)

    def _refuse_constant(self, formula: Expression, given: Any) -> Any:
        """A bare number could be a fixed time, a mean or a rate. Other text goes on as it is."""
        tokens = tokens_of(formula.text)
        if tokens[0].text == "exp" and formula.steps[-1][0] == "exp":
            inside = text_of(tokens[2:-1])
            raise ModelError(
                f"{quoted(given)} has no t. For that rate write exponential({inside}), and for "
                f"that mean exponential(mean={inside})."
            )
        if formula.names <= self.parameters:
            raise ModelError(
                f"{quoted(given)} is no law. Write deterministic({formula}) for a fixed time, "
                f"exponential(mean={formula}) for a mean time, or exponential({formula}) for a "
                "rate."
            )
        return given

    def _arrows(self) -> None:
        """Each clock that stands on an arrow, as the keys `clock` and `prob`."""
        clocks = _names(self.attributes.get("clocks"))
        is_discrete = str(self.attributes.get("time")).strip().lower() == "discrete"
        arrows, transitions = Arrows(self.parameters, clocks, is_discrete), []
        for source, target, keys, line in self.result.transitions:
            try:
                transitions += [(source, target, own, line) for own in arrows.keys_of(keys)]
            except ModelError as error:
                self.result.problems.append(f"{line}transition {source!r} → {target!r}: {error}")
                transitions.append((source, target, {"prob" if is_discrete else "rate": 1}, line))
        self.result.transitions = transitions
        if arrows.undefined and isinstance(own := self.attributes.get("clocks") or {}, Mapping):
            self.attributes["clocks"] = {**own, **dict.fromkeys(arrows.undefined, "general")}
            self._say_undefined(arrows.undefined, clocks)

    def _say_undefined(self, names: Collection[str], clocks: list[str]) -> None:
        for name in names:
            line = next(
                place for _, _, k, place in self.result.transitions if k.get("clock") == name
            )
            if not self.result.in_symbols:
                self.result.problems.append(
                    f"{line}{name}(t) has no law. Give it one under clocks, as in "
                    f"{name}(t): exponential(mean=2)"
                )
            elif clocks:
                self.result.doubts.append(f"not among the clocks, so left general: {name}")

    def _states(self) -> None:
        """With `up` the states need not be listed."""
        result = self.result
        up, busy = (self.attributes.pop(key, None) for key in ("up", "busy"))
        if not result.strict and all(keys.get("up") is not None for _, keys, _ in result.states):
            up = None  # an attribute of the digraph's own
        if up is None and busy is None and not result.strict:
            return
        states = States(result.states)
        is_unlisted = up is not None or (result.strict and not result.states)
        for source, target, _, line in result.transitions if is_unlisted else ():
            states.add(source, line)
            states.add(target, line)
        result.transitions = [
            (states.meant(source), states.meant(target), keys, line)
            for source, target, keys, line in result.transitions
        ]
        result.problems += states.lists_on_arrows()
        if self.attributes.get("initial") is not None:
            self.attributes["initial"] = states.meant(self.attributes["initial"])
        if up is not None and self._apply("up", lambda: states.set_up(up)):
            result.doubts += states.slips(result.transitions)
        elif up is not None:  # its problem is enough
            for _, keys, _ in states.entries:
                keys.setdefault("up", True)
        if busy is not None:
            clocks = _names(self.attributes.get("clocks"))
            self._apply("busy", lambda: states.set_busy(busy, result.transitions, clocks))
        result.states = list(states.entries)

    def _apply(self, key: str, change: Any) -> bool:
        """On a digraph, a `busy` that makes no sense as ours is the user's own."""
        try:
            change()
        except ModelError as error:
            line = self.result.lines.get(("key", key), "")
            if key == "busy" and not self.result.strict:
                self.result.doubts.append(f"the key busy is ignored: {error.problems[0]}")
            else:
                self.result.problems += [f"{line}{key}: {each}" for each in error.problems]
            return False
        return True
