"""The model's keys `up` and `busy`, which say of many states at once what each could say itself."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from rpgt.core.errors import ModelError, listing, nearest, quoted, unknown
from rpgt.model.keys import STATE_KEYS
from rpgt.model.printed.products import clock_meant
from rpgt.numerics.expression import normal_name

Entry = tuple[Hashable, Mapping[Any, Any], str]
Transition = tuple[Hashable, Hashable, Mapping[Any, Any], str]


class States:
    """The states with their keys. S₀ and S0 are one state, unless both are listed."""

    def __init__(self, listed: list[Entry]) -> None:
        self.entries = [(state, dict(keys), place) for state, keys, place in listed]
        self._keys = {state: keys for state, keys, _ in self.entries}
        self._spelt = {self._plain(state): state for state in reversed(self._keys)}
        self._listed = len(self.entries)

    @staticmethod
    def _plain(state: Hashable) -> Hashable:
        return normal_name(state) if isinstance(state, str) else state

    def meant(self, state: Hashable) -> Hashable:
        return state if state in self._keys else self._spelt.get(self._plain(state), state)

    def add(self, state: Hashable, place: str) -> None:
        if self.meant(state) not in self._keys:
            self._spelt[self._plain(state)] = state
            self.entries.append((state, self._keys.setdefault(state, {}), place))

    def named(self, given: Any) -> list[Hashable]:
        """A list of states, one state, or their names with commas between."""
        if isinstance(given, Hashable) and self.meant(given) in self._keys:
            return [self.meant(given)]
        if isinstance(given, str):
            given = [each.strip() for each in given.strip("[]{}").split(",") if each.strip()]
        by_text = {str(self._plain(state)): state for state in self._keys}
        found = []
        for each in given if isinstance(given, Iterable) else [given]:
            if not isinstance(each, Hashable):
                raise ModelError(f"{quoted(each)} cannot be a state")
            found.append(
                self.meant(each)
                if self.meant(each) in self._keys
                else by_text.get(str(self._plain(each)), each)
            )
        if problems := [self._unknown(each) for each in found if each not in self._keys]:
            raise ModelError(*problems)
        return found

    def _is_several(self, state: Hashable, between: str) -> bool:
        """Whether this is the names of other states, run together."""
        parts = re.split(between, state.strip()) if isinstance(state, str) else []
        return len(parts) > 1 and all(
            self.meant(int(each) if re.fullmatch(r"[0-9]{1,9}", each) else each) in self._keys
            for each in parts
        )

    def _unknown(self, state: Hashable) -> str:
        """The nearest name to S0-S3 is one of its ends, which would leave the others out."""
        if self._is_several(state, r"(?:\W|\bto\b|\band\b)+"):
            return f"{quoted(state)} is no state. Name every state, with commas between them."
        return unknown("state", state, self._keys)

    def lists_on_arrows(self) -> list[str]:
        """`S1, S2 -> S3` would else bring in a new state of that name."""
        return [
            f"{place}an arrow joins two states, and {quoted(state)} is several. Write an arrow "
            "for each. If it is one state, list it under states."
            for state, _, place in self.entries[self._listed :]
            if self._is_several(state, r"\s*,\s*")
        ]

    def set_up(self, given: Any) -> None:
        """Those that are not named are down."""
        up = self.named(given)
        for state, keys in self._keys.items():
            if keys.get("up") is None:
                keys["up"] = state in up
            elif STATE_KEYS["up"](keys["up"]) != (state in up):
                raise ModelError(f"state {state!r} says otherwise. Say it in one place.")
        if self._listed < len(self.entries):
            self._put_in_order(up)

    def _put_in_order(self, up: list[Hashable]) -> None:
        """The first is the initial one: by their numbers if they have such, or else as in `up`."""
        numbered = [re.fullmatch(r"(\D*)(\d{1,9})", str(self._plain(s))) for s in self._keys]
        if all(numbered) and len({each[1] for each in numbered if each}) == 1:
            ranks = {state: int(m[2]) for state, m in zip(self._keys, numbered, strict=True) if m}
        else:
            ranks = {state: rank for rank, state in enumerate(dict.fromkeys([*up, *self._keys]))}
        self.entries.sort(key=lambda entry: ranks[entry[0]])

    def slips(self, transitions: list[Transition]) -> list[str]:
        """With no list to hold it against, a misspelt state is a new one that is never left."""
        left = {source for source, target, _, _ in transitions if source != target}
        unlisted = list(self._keys)[self._listed :]
        is_repaired = any(not self._keys[state]["up"] for state in left)
        found, places = [], {state: place for state, _, place in self.entries}
        for state in (each for each in unlisted if each not in left):
            if is_repaired or self._keys[state]["up"]:
                near = nearest(state, left, 0.6)
                found.append(
                    f"{places[state]}state {state!r} is never left"
                    f"{f', and looks like {near!r}' if near else ''}. If that is meant, list it "
                    "under states."
                )
        return found[:10]

    def set_busy(self, given: Any, transitions: list[Transition], clocks: Iterable[str]) -> None:
        """From states or clocks; or from jobs, each with its states or clocks."""
        running: dict[str, list[Hashable]] = {clock: [] for clock in clocks}
        for source, _, keys, _ in transitions:
            if source in self._keys:  # an unknown one is reported with its transition
                running.get(normal_name(str(keys.get("clock"))), []).append(source)
        jobs: dict[Hashable, list[Any]] = defaultdict(list)
        for job, where in given.items() if isinstance(given, Mapping) else [(None, given)]:
            for state in self._where(where, running):
                jobs[state] += [] if job is None else [job]
        for state, own in jobs.items():
            said = self._keys[state].get("busy")
            before = True if said is None else STATE_KEYS["busy"](said)
            if not before:
                raise ModelError(f"state {state!r} says otherwise. Say it in one place.")
            self._keys[state]["busy"] = [*(() if before is True else before), *own] or True

    def _where(self, given: Any, running: Mapping[str, list[Hashable]]) -> list[Hashable]:
        """The states that are named, and those in which a named clock runs."""
        if isinstance(given, str) and given not in self._keys:
            given = [each.strip() for each in given.strip("[]{}").split(",") if each.strip()]
        is_one = not isinstance(given, Iterable) or (
            isinstance(given, Hashable) and given in self._keys
        )
        found = []
        for each in [given] if is_one else given:
            clock = normal_name(str(each)).removesuffix("(t)")
            if self.meant(each) not in self._keys:
                clock = clock_meant(each, running) or clock
            if clock in running and self.meant(each) in self._keys:
                raise ModelError(f"{quoted(each)} is both a state and a clock. Rename one.")
            try:
                found += running[clock] if clock in running else self.named([each])
            except ModelError as error:
                others = f" The clocks are {listing(running)}." if running else ""
                raise ModelError(f"{error}{others}") from None
        return found
