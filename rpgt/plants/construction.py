"""`plant`: a system that is described by its units, and whose diagram is generated when needed."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

from rpgt.core import hints, limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError, ModelError, unknown
from rpgt.laws.law import Law
from rpgt.model.definition import Model
from rpgt.model.description import Description
from rpgt.model.large.matrix import MatrixModel
from rpgt.model.measures import rewards
from rpgt.model.reading import counted
from rpgt.model.system import Diagram, System, describe, plant_of, system_of, with_numbers
from rpgt.model.values import Values
from rpgt.numerics.expression import Expression, normal_name, written_out
from rpgt.plants.assembly import Assembly, number_of, sources_of
from rpgt.plants.capacity import Capacities, capacities_of
from rpgt.plants.definition import Plant
from rpgt.plants.diagram.generator import Generator, TooManyStatesError
from rpgt.plants.diagram.named_states import NamedDiagram
from rpgt.plants.diagram.size import Foresight
from rpgt.plants.diagram.states import StateFacts
from rpgt.plants.outline import read_plant
from rpgt.plants.own_diagrams import diagram_keys

FEW_STATES = 1_000  # up to these a plant of rates is solved as any diagram is, and then in arrays
_FORESIGHT_ERROR = 1.2  # the estimate is random, so a plant just past the limit is tried


@public
def plant(units: Mapping[str, Any], **keys: Any) -> System:
    """A system from its units, with the keys of a plant's file. Every call takes it.

    Args:
        units: name → its keys, in the order of priority. A `failure` or `repair` is a rate, a law
            or a fit. A member's own diagram is a digraph, under the key `diagram`.
        keys: `while_down`, which is `stop` or `run`; `up`, `blocks` and `crews`; and a model's
            `name`, `parameters`, `clocks`, `profit`, `discount`, `measures` and `notation`.

    >>> pumps = {"count": 2, "standby": "cold", "failure": 0.5, "repair": 1, "crew": "fitter"}
    >>> system = rpgt.plant({"pump": pumps}, crews={"fitter": {}}, while_down="stop")
    >>> rpgt.solve(system).mtsf
    8.0
    >>> [label for _, label in system.graph.nodes(data="label")]
    ['all good', 'pump: 1 under repair', 'pump: 1 under repair, 1 waiting']
    """
    return system_of(
        CheckedPlant(Description({"units": units, **keys}, [], [], strict=True)).outline
    )


class TooLargeError(LimitError):
    """The plant has too many states for a diagram."""


class Generation:
    """A plant's states, generated at most once for all values of its rates."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self._more_than = plant, 0
        self._generator: Generator | None = None

    @cached_property
    def foresight(self) -> Foresight:
        return Foresight(self.plant)

    def within(self, limit: int) -> Generator:
        """Raises `TooLargeError` if there are more states."""
        foreseen = self.foresight.states
        if (
            self._generator is None
            and max(self._more_than + 1, foreseen / _FORESIGHT_ERROR) <= limit
        ):
            try:
                self._generator = Generator(self.plant, limit)
            except TooManyStatesError:
                self._more_than = limit
        if self._generator is not None and len(self._generator.states) <= limit:
            return self._generator
        size = f"about 10^{math.log10(foreseen):.0f}" if foreseen > 1e7 else f"over {limit:,}"
        raise TooLargeError(
            f"the diagram would have {size} states, and the limit is {limit:,}. The largest cause "
            f"is {self.foresight.cause}."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Generation, (self.plant,)


class CheckedPlant:
    """What stands behind the `System` of a plant.

    Attributes:
        outline: a model with the plant's parameters and measures, whose `plant` is this.
        plant: the units, at the present numbers of members.
        sizes: the parameters on which those numbers rest.
    """

    def __init__(self, description: Description) -> None:
        self.written = read_plant(description)
        assembly = Assembly(self.written)
        self.plant, self.sizes, self._own_names = assembly.plant, assembly.sizes, assembly.own_names
        self.outline = dataclasses.replace(self.written.outline, plant=self)
        self.generation = Generation(self.plant)

    @cached_property
    def shaping(self) -> set[str]:
        """The parameters that may change the diagram itself, and not only its numbers."""
        of_capacities = {name for each in capacities_of(self.plant) for name in each.names}
        return self.sizes | sources_of(self.outline, of_capacities)

    @property
    def own_diagrams(self) -> list[Model]:
        return [unit["diagram"] for unit in self.written.units.values() if "diagram" in unit]

    @cached_property
    def timings(self) -> dict[str, Any]:
        """Each unit's failure and repair by its path, such as pump.repair or valve.seen.repair."""
        found: dict[str, Any] = {}
        for name, unit in self.written.units.items():
            holders = {f"{name}.{mode}": keys for mode, keys in unit.get("modes", {}).items()}
            for owner, keys in ({name: unit} | holders).items():
                own = [key for key in ("failure", "repair", "switch_repair") if key in keys]
                found |= {f"{owner}.{key}": keys[key] for key in own}
        return found

    @property
    def clocks(self) -> dict[str, Any]:
        """The user's own, and each law of a unit by its path."""
        of_units = {path: each for path, each in self.timings.items() if isinstance(each, Law)}
        return self.written.clocks | of_units

    def law(self, clock: str) -> Law:
        """By any name that `replace` takes, and at the present values."""
        values, name = Values(self.outline), self._own_names.get(clock, clock)
        if name not in self.clocks:
            raise ModelError(unknown("clock", clock, self.clocks))
        law = getattr(self.clocks[name], "interval", self.clocks[name])
        return law.bind(values, values.arithmetic)

    def document(self) -> dict[str, Any]:
        """The plant as a file has it, but that laws are objects."""
        keys, written = describe(self.outline).attributes, self.written
        keys |= {"clocks": dict(written.clocks)}
        keys |= {"initial": None, "units": {n: _plain(u) for n, u in written.units.items()}}
        keys |= {"crews": {name: _plain(crew) for name, crew in written.crews.items()}}
        keys |= {"blocks": copy.deepcopy(written.blocks), "up": written.up}
        return {key: each for key, each in keys.items() if each} | {
            "while_down": written.while_down
        }

    def replace(self, parameters: Mapping[str, Any], clocks: Mapping[Any, Any]) -> "CheckedPlant":
        """Plain numbers that leave the units as they are leave the generated states too."""
        is_plain = not (clocks or self.own_diagrams or self.sizes.intersection(parameters))
        if is_plain and (outline := with_numbers(self.outline, parameters)):
            changed = copy.copy(self)
            changed.outline = dataclasses.replace(outline, plant=changed)
            return changed
        document = self.document()
        document["parameters"] = {**document.get("parameters", {}), **parameters}
        for written, law in clocks.items():
            self._set_law(document, normal_name(str(written)), law)
        changed = CheckedPlant(Description(document, [], [], strict=True))
        known = changed.outline.names_used().union(self.outline.parameter_names)
        if new := [name for name in parameters if name not in known]:
            raise ModelError(*(unknown("parameter", n, self.outline.parameters) for n in new))
        return changed

    def of_units(self, plant: Plant) -> "CheckedPlant":
        """Some of its units by themselves, with no measures but the built-in ones."""
        if plant is self.plant:
            return self
        own = copy.copy(self)
        own.plant, own.generation = plant, Generation(plant)
        bare = self.outline.states[0]._replace(jobs=(), tags=())
        own.outline = dataclasses.replace(
            self.outline,
            states=(bare,),
            transitions=(),
            profit=None,
            discount=None,
            measures={},
            plant=own,
        )
        return own

    def _set_law(self, document: dict[str, Any], name: str, law: Any) -> None:
        name = self._own_names.get(name, name)
        if name in self.written.clocks:
            document["clocks"][name] = getattr(law, "law", law)
        elif name in self.timings:
            unit, *mode, key = name.split(".")
            keys = document["units"][unit]
            (keys["modes"][mode[0]] if mode else keys)[key] = law
        else:
            raise ModelError(unknown("clock", name, [*self.written.clocks, *self.timings]))

    def _facts(self, limit: int) -> StateFacts:
        try:
            generator = self.generation.within(limit)
        except TooLargeError as error:
            raise TooLargeError(
                f"{error} {hints.call('simulate')} needs no diagram, and {hints.call('solve')} "
                "needs none for a plant that falls into independent parts."
            ) from None
        value_of = partial(number_of, self.outline, place="capacity")
        return StateFacts(generator, Capacities(self.plant, value_of))

    @cached_property
    def named(self) -> NamedDiagram:
        facts = self._facts(limits.EXPLORED_STATES)
        return NamedDiagram(facts.generator, facts, self.outline.parameter_names)

    @cached_property
    def model(self) -> Model:
        """The diagram. A parameter that has shaped it stands there as its number."""
        diagram, outline = self.named, self.outline
        whole = dataclasses.replace(diagram.in_model(outline), promised=tuple(rewards(outline)))
        fixed = self.sizes | sources_of(outline, diagram.facts.capacities.compared)
        return _without(whole, fixed, self._meanings(diagram))

    def _meanings(self, diagram: NamedDiagram) -> dict[str, str]:
        """What each generated clock is, in words, unless the user has said so."""
        found = {}
        for (clock, _), name in diagram.names.items():
            if clock in self.outline.notation:
                found[name] = self.outline.notation[clock]
            elif path := self._own_names.get(clock):
                unit, *mode, key = path.replace("_", " ").split(".")
                what = {"failure": "life", "repair": "repair time"}.get(
                    key, "time of the switch's repair"
                )
                found[name] = f"{what} of {unit}" + (f", in mode {mode[0]}" if mode else "")
        return {
            n: each for n, each in self.outline.notation.items() if n not in self.outline.laws
        } | found

    @cached_property
    def matrix(self) -> MatrixModel | None:
        """The diagram in arrays, if it is large and has only rates."""
        if not self.plant.has_only_rates or self.outline.symbols or self.outline.discount:
            return None
        facts = self._facts(limits.PLANT_STATES)
        if len(facts.generator.states) <= FEW_STATES:
            return None
        from rpgt.plants.diagram.arrays import matrix_of_plant  # loads SciPy

        return matrix_of_plant(facts.generator, facts, Values(self.outline))

    def __getstate__(self) -> dict[str, Any]:
        """Without the diagram, which rests on the values of the parameters."""
        return {k: each for k, each in vars(self).items() if k not in ("named", "model", "matrix")}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CheckedPlant):
            return NotImplemented
        in_order = (list(each.written.units) for each in (self, other))
        return next(in_order) == next(in_order) and self.document() == other.document()

    def __hash__(self) -> int:
        return hash(tuple(self.written.units))

    def __str__(self) -> str:
        units, members = self.plant.units, sum(unit.members for unit in self.plant.units)
        return f"a plant of {counted(len(units), 'unit')} with {counted(members, 'member')}"


def required_plant(system: Diagram, call: str) -> CheckedPlant:
    if not (found := plant_of(system)):
        raise ModelError(
            f"{hints.call(call)} is for a plant, which names its units. For a diagram, "
            f"{hints.call('sensitivity')} ranks the parameters."
        )
    return found


def _plain(keys: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in keys.items():
        if isinstance(value, Model):
            found |= diagram_keys(value)
        elif isinstance(value, Mapping):
            found[key] = _plain(value)
        elif isinstance(value, tuple):
            found[key] = list(value) if len(value) > 1 else value[0]
        else:
            found[key] = value.plain() if isinstance(value, Expression) else value
    return found


def _without(model: Model, fixed: set[str], notation: Mapping[str, str]) -> Model:
    """With these parameters written out wherever they are used."""
    known: dict[str, Expression] = {}
    for name in (each for each in model.evaluation_order if each in fixed):
        known[name] = written_out(model.parameters[name], known)
    model = dataclasses.replace(
        model,
        parameters={name: each for name, each in model.parameters.items() if name not in fixed},
        notation={name: each for name, each in notation.items() if name not in fixed},
        shaped_by=tuple(name for name in model.parameters if name in fixed),
    )
    return model.mapped(lambda each: written_out(each, known)) if known else model
