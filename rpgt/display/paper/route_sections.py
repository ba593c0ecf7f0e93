"""The two routes from the kernel to the measures, and the measures themselves."""

from collections.abc import Iterator

from rpgt.core.results import route
from rpgt.display.blocks import Block, Formula, Heading, Paragraph, Rich
from rpgt.display.equations import pieces_of
from rpgt.display.paper.typesetter import Typesetter, cited, joined
from rpgt.engine.graphical.base_state_choice import ranking_of
from rpgt.engine.graphical.circuit_levels import circuit_table, level_name
from rpgt.engine.graphical.search import regions_along
from rpgt.engine.graphical.simple_paths import Path
from rpgt.formulas.derivation_steps import DerivationSteps, Step
from rpgt.formulas.named_parts import NamedParts
from rpgt.formulas.relations import Relation, failure_relations, reward_relations
from rpgt.model.measures import rewards
from rpgt.numerics.symbolic import sympy

STIELTJES, LAPLACE = "\\;\\text{Ⓢ}\\;", "\\;\\text{©}\\;"
_MOST_ROWS = 24  # of circuits
_MEANINGS = {
    "unavailability": "the unavailability",
    "failure_frequency": "the frequency of failures",
    "mtbf": "the mean time between failures",
    "mean_up_time": "the mean up time",
    "mean_down_time": "the mean down time",
}


class RouteSections:
    """`level` is that of the headings. Without `by_paths`, no formula mentions a path."""

    def __init__(
        self,
        steps: DerivationSteps,
        parts: NamedParts,
        setter: Typesetter,
        level: int,
        by_paths: bool,
    ) -> None:
        self.steps, self.parts, self.setter = steps, parts, setter
        self.level, self.by_paths, self.notation = level, by_paths, steps.notation
        self.model = steps.values.model
        self.base = setter.math(self.notation.name("S", steps.base))

    def graphical(self) -> Iterator[Block]:
        """Circuits, the base state, paths and factors."""
        setter, chain = self.setter, self.steps.chain
        found = circuit_table(chain)
        header, rows, which = found.header, found.rows, ""
        if len(rows) > _MOST_ROWS and header[1] == "level":  # the paths' table has the deeper ones
            header, rows, which = ("state", "circuits"), [r[::2] for r in rows if r[0]], "primary "
        name, table = setter.table(f"The {which}circuits at each regenerative state.", header, rows)
        yield Heading("Circuits", self.level)
        yield setter.say(
            "The primary circuits at a state are the simple cycles through it. At each inner "
            "state of a circuit, the cycles that avoid the states before it are circuits of the "
            "next level. {} lists the {}circuits.",
            name,
            which,
        )
        yield table
        (found,) = ranking_of(chain).tables()
        name, table = setter.table(
            "The circuits along all paths from each state, counted.", found.header, found.rows
        )
        yield Heading("Base state", self.level)
        yield setter.say(
            "The base state has the most primary circuits, then the fewest secondary ones along "
            "its paths, and so on. By {} it is {}. No measure depends on the choice.",
            name,
            self.base,
        )
        yield table
        steps, names = self.steps.region.steps, chain.process.names
        paths = [Path(regions_along(steps, k), names, None) for k in range(1, len(steps))]
        if not paths:
            return
        depth = max(len(path.levels) for path in paths)
        paths.sort(key=lambda path: names.index(path.states[-1]))
        rows = [(str(path.states[-1]), route(path.states), *path.cells(2, depth)) for path in paths]
        name, table = setter.table(
            Rich("The simple paths from ", self.base, "."),
            ("to", "path", *map(level_name, range(2, depth + 1))),
            rows,
        )
        yield Heading("Paths and their circuits", self.level)
        yield setter.say(
            "{} gives each simple path from the base state, with the circuits that it carries.",
            name,
        )
        yield table
        yield Heading("Path-probability factors", self.level)
        yield from self._factors()

    def _shown(self, steps: list[Step]) -> list[Step]:
        return steps if self.by_paths else [each._replace(forms=each.forms[-1:]) for each in steps]

    def _factors(self) -> Iterator[Block]:
        """The loops, and then the factors in terms of them."""
        setter = self.setter
        if loops := setter.equations(self.parts.loops, packed=True):
            yield setter.say(
                "A loop $<L>$ is the probability of coming back to a state without touching those "
                "before it on the way. The loops are given by {}.",
                cited(loops),
            )
            yield from loops
        if factors := setter.equations(self._shown(self.parts.factors)):
            how = (
                " It is the sum over the paths to $<S>_j$, where a path stands for the product of "
                "its probabilities, and is divided by $1 - <L>$ for each loop that it carries."
                if self.by_paths
                else ""
            )
            yield setter.say(
                "The factor $<V>_{i,j}$ is the mean number of regenerations in $<S>_j$ between "
                "two in $<S>_i$." + how + " From {} the factors are given by {}.",
                self.base,
                cited(factors),
            )
            yield from factors

    def _relations(self, relations: list[Relation], sign: str) -> list[Formula]:
        """A visit that ends a period goes inside the bracket, as the literature writes it."""
        show, rows = self.setter.printer.doprint, []
        for unknown, own, terms, _ in relations:
            alone, pieces = list(sympy.Add.make_args(own)), []
            for kernel, other in terms:
                counted = kernel in alone
                alone = [each for each in alone if each != kernel]
                pieces.append(
                    f"{show(kernel)}{sign}" + (f"[1 + {show(other)}]" if counted else show(other))
                )
            rest = [show(each) for each in sorted(alone, key=str) if each != 0]
            first, *others = ([*rest, *pieces] if sign == LAPLACE else [*pieces, *rest]) or ["0"]
            rows.append([show(unknown), f"{{}}= {first}", *(f"{{}}+ {each}" for each in others)])
        return self.setter.lines(rows, packed=False)

    def recursive(self) -> Iterator[Block]:
        """The relations for the time to failure, availability, busy period and visits."""
        setter, earned, discrete = self.setter, rewards(self.model), self.model.discrete
        counts = (
            " Likewise $<K>_{i,k,l}(t)$ accumulates $<k>_{i,k,l}(t)$."
            if any(str(each).startswith("n") for each in self.notation.meanings)
            else ""
        )
        yield setter.say(
            f"Let $<Q>_{{i,j}}(t)$ be the {'sum' if discrete else 'integral'} of $<q>_{{i,j}}$ up "
            f"to $t$.{counts} The sign © is the convolution, and Ⓢ the Stieltjes convolution. Each "
            "relation conditions on the next regeneration after one in $<S>_i$ at time 0."
        )
        if lines := self._relations(failure_relations(self.notation), STIELTJES):
            yield setter.say(
                "The distribution function $<φ>_i(t)$ of the time to failure obeys {}.",
                cited(lines),
            )
            yield from lines
        for name, letter, own, what in (
            ("availability", "A", "M", "system is up"),
            ("busy", "B", "W", "repairman is busy"),
        ):
            if not earned[name].states:
                continue
            relations = reward_relations(self.notation, earned[name], letter, own)
            lines = self._relations(relations, LAPLACE)
            weighed = (
                ", weighed by capacity,"
                if name == "availability" and any(w.text != "1" for _, w in earned[name].states)
                else ""
            )
            yield setter.say(
                f"The probability $<{letter}>_i(t)$ that the {what} at $t${weighed} obeys {{}}.",
                cited(lines),
            )
            yield from lines
            if firsts := setter.equations(
                [Step(each.own, (each.meaning,), None) for each in relations if each.meaning],
                packed=True,
            ):
                yield setter.say(
                    f"Here $<{own}>_i(t)$ is the part of it in which there has been no "
                    "regeneration yet:"
                )
                yield from firsts
        if earned["visits"].transitions:
            lines = self._relations(
                reward_relations(self.notation, earned["visits"], "E"), STIELTJES
            )
            yield setter.say(
                "The mean number $<E>_i(t)$ of the repairman's visits by $t$ obeys {}.",
                cited(lines),
            )
            yield from lines
        yield from self._limits()

    def _limits(self) -> Iterator[Block]:
        """The transformed relations, and the limits that give the measures."""
        setter, discrete = self.setter, self.model.discrete
        s, limit, small = (
            ("z", "\\lim_{z \\to 1}", "(1 - z)") if discrete else ("s", "\\lim_{s \\to 0}", "s")
        )
        start, failure = self.notation.chain.start, self.notation.failure_free.start

        def first(letter: str, stars: str, nodes: dict[int, object]) -> str:
            index = self.notation.labels[next(iter(nodes))] if len(nodes) == 1 else "i"
            return (
                "" if len(nodes) == 1 else "\\sum_i <a>_i "
            ) + f"<{letter}>^{{{stars}}}_{{{setter.printer.index(index)}}}({s})"

        rows = [
            [
                f"<A>^{{*}}_i({s})",
                f"{{}}= <M>^{{*}}_i({s}) + \\sum_j <q>^{{*}}_{{i,j}}({s})\\, <A>^{{*}}_j({s})",
            ]
        ]
        limits = [
            ("availability", f"{small}\\, {first('A', '*', start)}"),
            ("busy", f"{small}\\, {first('B', '*', start)}"),
            ("visits", f"{small}\\, {first('E', '**', start)}"),
        ]
        if len(failure) == 1 and len(self.parts.before_failure) > 1:
            ratio = f"\\frac{{1 - {first('φ', '**', failure)}}}{{{small.strip('()')}}}"
            limits.insert(0, ("mtsf", f"\\left[{ratio}\\right]"))
        for name, formula in limits:
            ratio = (self.parts.before_failure if name == "mtsf" else self.parts.measures[name])[
                -1
            ].forms[0]
            head, *rest = pieces_of(ratio, setter.printer)
            rows.append([setter.math(name), f"{{}}= {limit} {formula}", f"{{}}= {head}", *rest])
        lines = setter.lines(
            [[str(setter.text(f"${piece}$")) for piece in row] for row in rows], packed=False
        )
        yield setter.say(
            "The transform turns each convolution into a product, so each set of relations "
            "becomes a linear system such as {}. Two stars mark the transform of a function's "
            "increments. The limits of the solutions are the measures {}, whose numerators and "
            "denominators follow.",
            cited(lines[:1]),
            cited(lines[1:]),
        )
        yield from lines

    def _section(
        self, title: str, template: str, steps: list[Step], *values: object
    ) -> Iterator[Block]:
        lines = self.setter.equations(self._shown(steps), packed=True)
        yield Heading(title, self.level)
        yield self.setter.say(template, *values, cited(lines))
        yield from lines

    def measures(self) -> Iterator[Block]:
        """Each measure as a numerator over a denominator."""
        math, left = self.setter.math, dict(self.parts.measures)
        if not self.by_paths and self.parts.factors:
            yield Paragraph(
                "Eliminating the unknowns one by one leaves each solution in terms of loops and "
                "factors."
            )
            yield from self._factors()
        life = self.parts.before_failure
        symbols = "".join(str(each.symbol) for each in life)
        text = (
            "The factors $<V>'$ count the regenerations when the failed states are taken away. "
            if "V'" in symbols
            else ""
        )
        if "D()" in symbols:
            text += (
                "The mean time from the start until a return to it or a failure is $<N>$, and the "
                "probability that the failure comes first is $<D>$. "
            )
        yield from self._section(
            "Mean time to system failure",
            text + "The mean time to system failure {} is then given by {}.",
            life,
            math("mtsf"),
        )
        yield from self._section(
            "Availability",
            "The mean time between two regenerations in {} is $<D>_1$. Each long-run measure is "
            "what such a cycle earns, $<N>_k$, over $<D>_1$. For the availability {} that gives "
            "{}.",
            [self.parts.cycle, *left.pop("availability")],
            self.base,
            math("availability"),
        )
        yield from self._section(
            "Busy period",
            "The share of time {} in which the repairman is busy is given by {}.",
            left.pop("busy"),
            math("busy"),
        )
        yield from self._section(
            "Visits",
            "The number {} of the repairman's visits per unit of time is given by {}.",
            left.pop("visits"),
            math("visits"),
        )
        profit = left.pop("profit", None)
        meanings = joined(
            self.setter.text(self._meaning(name), math(name), name.removeprefix("busy_"))
            for name in left
        )
        yield from self._section(
            "Other measures",
            "In the same way, {} are given by {}.",
            [step for each in left.values() for step in each],
            meanings,
        )
        if profit:
            yield from self._section(
                "Profit", "The profit per unit of time {} is given by {}.", profit, math("profit")
            )

    def _meaning(self, name: str) -> str:
        """With a place for the measure's symbol, and then perhaps one for its name."""
        if name in _MEANINGS or name in self.model.stated:
            return _MEANINGS.get(name, "the model's own measure") + " {}"
        if rewards(self.model)[name].transitions:
            return "the frequency {} of {}"
        return "the share {} of time spent " + ("on {}" if name.startswith("busy_") else "in {}")
