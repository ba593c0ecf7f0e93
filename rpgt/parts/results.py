"""What `solve` gives for a plant in parts."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

from rpgt.core.errors import ModelError
from rpgt.core.results import Table
from rpgt.engine import solver
from rpgt.engine.long_run import Balance
from rpgt.engine.solution import Solution
from rpgt.model.measures import at_most_one, mean_times, measure_names, own_measure
from rpgt.model.over_time import reward_kinds
from rpgt.model.system import system_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, RATIONALS, Number
from rpgt.parts.long_run import long_run_means
from rpgt.parts.part import Part, Solved
from rpgt.parts.split_plant import SplitPlant

_WORTH_SAYING = 1e-9


class WithheldError(ModelError, KeyError, AttributeError):
    """A measure that the parts do not give."""


def long_run_measures(
    split: SplitPlant, values: Values, balance: Balance | None = None
) -> tuple[dict[str, Number], float]:
    """All that needs no MTSF, but for the model's own measures; and the relative error."""
    is_count = reward_kinds(values.model)

    def earned(solved_by: Callable[[Part], Solved], values: Values) -> tuple[dict, dict]:
        found = split.rewards(split.joined.figures(solved_by, values), values)
        counts = {name: found.pop(name) for name in list(found) if is_count[name]}
        return found, counts

    rates, error = long_run_means(split.joined.parts(), earned, values, balance)
    rates = {name: values.arithmetic.convert(each) for name, each in rates.items()}
    rates = {name: each if is_count[name] else at_most_one(each) for name, each in rates.items()}
    return rates | mean_times(rates, values.arithmetic), error


class Later(Mapping[str, Any]):
    """Values of which some are at hand, and the rest are found when they are first asked for.

    `rest` gives those, and the reason for each name that has no value after all.
    """

    def __init__(
        self,
        at_hand: Mapping[str, Any],
        rest: Callable[[], tuple[Mapping[str, Any], Mapping[str, str]]],
    ) -> None:
        self._at_hand, self._find_rest = at_hand, rest

    @cached_property
    def _rest(self) -> tuple[Mapping[str, Any], Mapping[str, str]]:
        return self._find_rest()

    def __getitem__(self, name: str) -> Any:
        return self._at_hand[name] if name in self._at_hand else self._rest[0][name]

    def __contains__(self, name: object) -> bool:
        return name in self._at_hand or name in self._rest[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rest[0])

    def __len__(self) -> int:
        return len(self._rest[0])

    def refuse_if_withheld(self, name: str) -> None:
        if name not in self._at_hand and name in self._rest[1]:
            raise WithheldError(f"there is no {name}: {self._rest[1][name]}")

    @property
    def withheld(self) -> list[str]:
        """A sentence for each reason."""
        reasons = self._rest[1]
        names = {why: [n for n in reasons if reasons[n] == why] for why in reasons.values()}
        return [f"No {', '.join(own)}: {why}" for why, own in names.items()]


class Withholding:
    """For a result whose `_measures` are `Later`: a measure that is withheld says why."""

    _measures: Any

    def __getitem__(self, measure: str) -> Any:
        self._measures.refuse_if_withheld(measure)
        return super().__getitem__(measure)  # type: ignore[misc]

    def __getattr__(self, measure: str) -> Any:
        if not measure.startswith("_"):
            self._measures.refuse_if_withheld(measure)
        return super().__getattr__(measure)  # type: ignore[misc]


class SolutionInParts(Withholding, Solution):
    """The MTSF is found when it is first asked for, since it may cost more than all the rest.

    `probabilities`, `factors` and `base_state` are those of the whole diagram, if that can be had.
    """

    def __init__(self, split: SplitPlant, exact: bool) -> None:
        """Solve the parts and join them."""
        self._split, self._exact, self.method = split, exact, "parts"
        self._values = Values(model := split.checked.outline, RATIONALS if exact else FLOATS)
        found, self._error = long_run_measures(split, self._values)
        self._needs_mtsf = ["mtsf", *(n for n, f in model.formulas.items() if "mtsf" in f.names)]
        for name in (each for each in model.stated if each not in self._needs_mtsf):
            found[name] = own_measure(self._values, name, found)
        self._found = {name: found[name] for name in measure_names(model) if name in found}
        self._measures, self._reading = Later(self._found, self._with_mtsf), ""

    def _with_mtsf(self) -> tuple[dict[str, Number], dict[str, str]]:
        from rpgt.parts.survival import Lifetime, NoSplitError  # loads the methods over time

        try:
            lifetime = Lifetime(self._split)
            mtsf, self._mtsf_error = lifetime.exact_mtsf() if self._exact else lifetime.mtsf()
        except NoSplitError as error:
            return self._found, dict.fromkeys(self._needs_mtsf, str(error))
        found = self._found | {"mtsf": mtsf}
        found |= {name: own_measure(self._values, name, found) for name in self._needs_mtsf[1:]}
        return {name: found[name] for name in measure_names(self._values.model)}, {}

    @cached_property
    def _whole(self) -> Solution:
        return solver.solve(system_of(self._values.model), exact=self._exact)

    @property
    def probabilities(self) -> Any:  # type: ignore[override]
        return self._whole.probabilities

    def _find_factors(self) -> Any:
        return self._whole.factors

    @property
    def reading(self) -> Any:
        return self._found.get("reading", "")

    @property
    def errors(self) -> Any:
        return self._found.get("errors", self._errors)

    @cached_property
    def _errors(self) -> dict[str, float]:
        own = 0.0 if self._exact else self._error
        return {name: self._mtsf_error if name in self._needs_mtsf else own for name in self}

    def tables(self) -> list[Table]:
        notes = [f"Method: {self._split.count:,} independent parts, joined by the structure."]
        if (worst := max(self._errors.values())) > _WORTH_SAYING and math.isfinite(worst):
            notes.append(f"The relative error is below about {worst:.0e}.")
        note = " ".join([*notes, *self._measures.withheld])
        return [Table("Measures", ("measure", "value"), list(self.items()), note)]
