"""The recursive route: for each measure its relations, their solution N(s)/D(s), and its limit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from rpgt.display.blocks import Block, Formula, Heading, Math
from rpgt.display.equations import pieces_of
from rpgt.display.paper.system_sections import in_words
from rpgt.display.paper.typesetter import Typesetter, cited
from rpgt.display.tex_text import math_name
from rpgt.formulas.derivation_steps import Step
from rpgt.formulas.recursive.relations import Relation, failure_relations, reward_relations
from rpgt.formulas.recursive.solution import SolvedRelations
from rpgt.model.measures import DOWN, MEAN_TIMES, OUTAGES, UP, rewards
from rpgt.numerics.symbolic import sympy

STIELTJES, LAPLACE = "\\;\\text{Ⓢ}\\;", "\\;\\text{©}\\;"


class Quantity(NamedTuple):
    """A function of time that has relations. A count has no letter for its first term."""

    title: str
    words: str  # that the system ... at t; or what is counted
    letter: str
    first_term: str = ""
    upper: str = ""


_BUILT_IN = {
    "availability": Quantity("Availability", "system is up", "A", "M"),
    "busy": Quantity("Busy period", "repairman is busy", "B", "W"),
    "visits": Quantity("Visits", "the repairman's visits", "E"),
    "unavailability": Quantity("Unavailability", "system is not up", "U", "J"),
    "failure_frequency": Quantity("Failures", "failures", "ν"),
    UP: Quantity("Time up", "system is up, at any capacity", "A", "M", "up"),
    DOWN: Quantity("Time down", "system is down", "U", "J", "down"),
    OUTAGES: Quantity("Outages", "outages", "ν", "", "down"),
}


class RecursiveRoute:
    """`level` is that of the headings."""

    def __init__(self, solved: SolvedRelations, setter: Typesetter, level: int) -> None:
        self.solved, self.setter, self.level = solved, setter, level
        self.notation, self.model = solved.notation, solved.ground.values.model
        self.s, self.origin, self.small = (
            ("z", 1, "(1 - z)") if self.model.discrete else ("s", 0, "s")
        )
        self.limit = f"\\lim_{{{self.s} \\to {self.origin}}}"
        self._numerators: set[int] = set()  # those that are printed

    def quantities(self) -> dict[str, Quantity]:
        """Those of every paper, each job, tag and count, and whatever else a profit needs."""
        earned, found = rewards(self.model), {}
        used = set().union(*(each.names for each in self.model.formulas.values()))
        used |= {part for name in used for part in MEAN_TIMES.get(name, ()) if part}
        for name in sorted(self.solved.numbers, key=self.solved.numbers.__getitem__):
            job = name.removeprefix("busy_")
            if name in _BUILT_IN:
                if name in used or name in ("availability", "busy", "visits"):
                    found[name] = _BUILT_IN[name]
            elif name.startswith("busy_"):
                words = f"repairman is busy with {in_words(job)}"
                if self.setter.has_crews:
                    words = f"crew {in_words(job)} is busy"
                found[name] = Quantity(f"Busy period: {in_words(job)}", words, "B", "W", job)
            elif earned[name].transitions:
                found[name] = Quantity(f"Number of {in_words(name)}", in_words(name), "Y", "", name)
            else:
                words = f"system is in a state marked {in_words(name)}"
                found[name] = Quantity(f"Share of time: {in_words(name)}", words, "G", "Z", name)
        return found

    def blocks(self) -> Iterator[Block]:
        """What all the relations share, and then a subsection for each measure."""
        setter, s = self.setter, self.s
        counts = any(each.name[0] == "n" for each in self.notation.meanings)
        yield setter.say(
            f"Let $<Q>_{{i,j}}(t)$ be the {'sum' if self.model.discrete else 'integral'} of "
            "$<q>_{i,j}$ up to $t$."
            + (" Likewise $<K>_{i,k,l}(t)$ accumulates $<k>_{i,k,l}(t)$." if counts else "")
            + " The sign {} is the convolution, and {} the Stieltjes convolution. Each relation "
            "conditions on the next regeneration after one in $<S>_i$ at time 0. The transform "
            "turns each convolution into a product, and Cramer's rule solves the linear system "
            "that results. Two stars mark the transform of a function's increments, so that "
            f"$<Q>^{{**}}_{{i,j}}({s}) = <q>^{{*}}_{{i,j}}({s})$. On the right sides, the argument "
            f"${s}$ of a starred symbol is left out.",
            Math("\\text{©}"),
            Math("\\text{Ⓢ}"),
        )
        yield from self._time_to_failure()
        for index, (name, quantity) in enumerate(self.quantities().items()):
            yield from self._long_run(name, quantity, is_first=not index)

    def _relations(self, relations: dict[int, Relation], sign: str) -> list[Formula]:
        """A visit that ends a period goes inside the bracket, as the literature writes it."""
        show, rows = self.setter.printer.doprint, []
        for unknown, own, terms, _ in relations.values():
            alone, pieces = self.setter.printer.terms(own) if own.is_Add else [own], []
            for kernel, other in terms:
                counted = kernel in alone
                alone = [each for each in alone if each != kernel]
                pieces.append(
                    f"{show(kernel)}{sign}" + (f"[1 + {show(other)}]" if counted else show(other))
                )
            rest = [show(each) for each in alone if each != 0]
            first, *others = ([*rest, *pieces] if sign == LAPLACE else [*pieces, *rest]) or ["0"]
            rows.append([show(unknown), f"{{}}= {first}", *(f"{{}}+ {each}" for each in others)])
        return self.setter.lines(rows, packed=True)

    def _from_start(self, letter: str, upper: str, start: dict[int, object]) -> str:
        """The transform of the function from the start, in the form that `text` takes."""
        index = self.setter.printer.index(self.notation.labels[next(iter(start))])
        if len(start) == 1:
            return f"<{letter}>^{{{upper}}}_{{{index}}}({self.s})"
        return f"\\sum_i <a>_i <{letter}>^{{{upper}}}_i({self.s})"

    def _solution(self, function: str, numerator: Any, denominator: Any) -> list[Formula]:
        (ratio,) = pieces_of(numerator / denominator, self.setter.printer)
        return self.setter.lines(
            [[str(self.setter.text(f"${function}$")), f"{{}}= {ratio}"]], packed=False
        )

    def _said(self, template: str, lines: list[Formula], *values: object) -> Iterator[Block]:
        if lines:
            yield self.setter.say(template, *values, cited(lines))
            yield from lines

    def _time_to_failure(self) -> Iterator[Block]:
        """Nothing if the system starts in a failed state."""
        setter, solved, s, origin = self.setter, self.solved, self.s, self.origin
        if not (relations := failure_relations(self.notation)):
            return
        yield Heading("Time to system failure", self.level)
        yield from self._said(
            "With the failed states made absorbing, the distribution function $<φ>_i(t)$ of the "
            "time to failure obeys {}.",
            self._relations(relations, STIELTJES),
        )
        if (system := solved.failure_free) is None:
            yield setter.say("Failure is not certain, so {} is infinite.", setter.math("mtsf"))
            return
        function = self._from_start("φ", "**", self.notation.failure_free.start)
        numerator = solved.failure_numerator
        lines = self._solution(function, numerator.symbol, system.denominator)
        lines += setter.equations([*system.steps, numerator], packed=True)
        yield from self._said(
            f"The determinant of the transformed relations is $<D>_0({s})$"
            + self._on_parts(system.steps, "\\hat{<Ψ>}", "\\hat{<Δ>}")
            + " The solution is {}.",
            lines,
        )
        *first, last = solved.before_failure
        slopes = [f"<{letter}>_{{0}}^{{\\prime}}({origin})" for letter in "DN"]
        slope = " - ".join(slopes[::-1] if self.model.discrete else slopes)
        lines = setter.equations(first, packed=True)
        quotient = f"\\frac{{1 - {function}}}{{{self.small.strip('()')}}}"
        lines += setter.by_limit(last, f"{self.limit} \\left[{quotient}\\right]")
        yield from self._said(
            f"At ${s} = {origin}$ each $<q>^{{*}}$ is its $<p>$, and "
            f"$<N>_0({origin}) = <D>_0({origin})$. By l'Hôpital's rule the mean time to system "
            f"failure is $<Θ>/<D>_0({origin})$, where $<Θ> = {slope}$. Since the $<m>_{{i,j}}$ of "
            "each state add up to its mean time, that gives {}.",
            lines,
        )

    def _on_parts(self, steps: list[Step], cofactor: str, minor: str) -> str:
        """The rest of the sentence on a determinant."""
        letters = {step.symbol.name[0] for step in steps}
        text = f", and ${cofactor}_j$ is the cofactor of $<S>_j$." if "Ψ" in letters else "."
        if "Δ" in letters:
            text += f" Each ${minor}$ is the determinant among some of the states."
        return text

    def _long_run(self, name: str, quantity: Quantity, is_first: bool) -> Iterator[Block]:
        """The relations of one share of time or one count, and their solution and limit."""
        setter, reward = self.setter, rewards(self.model)[name]
        _, words, letter, own, upper = quantity
        relations = reward_relations(self.notation, reward, letter, own, upper)
        above = f"^{{{math_name(upper)}}}" if upper else ""
        yield Heading(quantity.title, self.level)
        if own:
            weighed = any(weight.text != "1" for _, weight in reward.states)
            yield from self._said(
                f"The probability $<{letter}>_i{above}(t)$ that the {{}} at $t$"
                + (", weighed by capacity," if weighed else "")
                + " obeys {}.",
                self._relations(relations, LAPLACE),
                words,
            )
            firsts = [Step(e.own, (e.meaning,), None) for e in relations.values() if e.meaning]
            yield from self._said(
                f"Its part $<{own}>_i{above}(t)$ before the next regeneration is given by {{}}.",
                setter.equations(firsts, packed=True),
            )
        else:
            yield from self._said(
                f"The mean number $<{letter}>_i{above}(t)$ of {{}} by $t$ obeys {{}}.",
                self._relations(relations, STIELTJES),
                words,
            )
        stars = ("*" if own else "**") + (math_name(upper) if upper else "")
        function = self._from_start(letter, stars, self.notation.chain.start)
        yield from self._solved(name, function, relations, is_first)
        yield from self._limit(name, function, is_first)

    def _solved(
        self, name: str, function: str, relations: dict[int, Relation], is_first: bool
    ) -> Iterator[Block]:
        """The first measure brings the determinant and its cofactors, which all share."""
        system, number = self.solved.whole, self.solved.numbers[name]
        numerator = system.numerator(number, relations)
        lines = self._solution(function, numerator.symbol, system.denominator)
        text = "With the same determinant and cofactors, the solution is {}."
        if is_first:
            lines += self.setter.equations(system.steps, packed=True)
            text = (
                f"The determinant of the transformed relations is $<D>_1({self.s})$"
                + self._on_parts(system.steps, "<Ψ>", "<Δ>")
                + " The solution is {}."
            )
        if number not in self._numerators:
            lines += self.setter.equations([numerator])
            self._numerators.add(number)
        yield from self._said(text, lines)

    def _limit(self, name: str, function: str, is_first: bool) -> Iterator[Block]:
        """In p and μ."""
        setter, solved, origin = self.setter, self.solved, self.origin
        symbol = sympy.Symbol(f"N({solved.numbers[name]}){'' if solved.is_absorbed else '[0]'}")
        (numerator,) = (step for step in solved.all_steps() if step.symbol == symbol)
        lines, text = [], "In the long run that gives {}."
        if solved.is_absorbed:
            ratio = numerator.forms[0]
        else:
            ratio = symbol / solved.cycle.symbol
            if is_first:
                lines += setter.equations([*solved.weights, solved.cycle], packed=True)
                text = (
                    f"The $<p>$ out of each state sum to 1, so $<D>_1({origin}) = 0$, and the "
                    f"limit needs the slope $<D>_{{1}}^{{\\prime}}({origin})$, by l'Hôpital's "
                    "rule. In $<p>$ and $<μ>$ that gives {}."
                )
            if numerator not in setter.printed:
                lines += setter.equations([numerator])
        limit = f"{self.limit} {self.small}\\, {function}"
        if name in solved.measures:
            value = solved.measures[name][-1].value
            if name == "availability" and setter.is_near_one(value):
                value = None  # it comes later, from the unavailability
            lines += setter.by_limit(Step(sympy.Symbol(name), (ratio,), value), limit)
        else:  # it serves a mean time, and has no symbol of its own
            lines += self._solution(limit, ratio, sympy.S.One)
        yield from self._said(text, lines)
