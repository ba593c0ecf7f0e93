"""The sections on the kernel: transition probabilities, sojourn times, and the particular case."""

import itertools
from collections.abc import Iterator
from typing import Any

from rpgt.display.blocks import Block, Math, Paragraph, Rich
from rpgt.display.paper.system_sections import SystemSections
from rpgt.display.paper.typesetter import Typesetter, cited, joined
from rpgt.display.tex_text import math_width
from rpgt.formulas.derivation_steps import DerivationSteps
from rpgt.formulas.kernel_in_time import KernelInTime, density
from rpgt.formulas.named_parts import NamedParts
from rpgt.formulas.relations import in_time
from rpgt.laws.symbolic_transforms import LawTransform
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.kernel_table import routes


class KernelSections:
    def __init__(self, steps: DerivationSteps, parts: NamedParts, system: SystemSections) -> None:
        """Give each p that passes other states its upper index."""
        self.steps, self.parts, self.system = steps, parts, system
        self.setter: Typesetter = system.setter
        self.kernel, self.discrete = KernelInTime(steps), system.model.discrete
        notation = steps.notation
        for node in steps.chain.periods:
            found = routes(steps.chain, node)
            targets = [target for target, _ in found]
            for target, via in found:
                if via and targets.count(target) == 1:
                    ends = f"{notation.labels[node]},{notation.labels[target]}"
                    self.setter.printer.passes[ends] = ",".join(
                        notation.labels[each] for each in via
                    )

    def _of(self, *starts: str) -> list[Any]:
        return [
            step.symbol
            for start in starts
            for step in self.steps.kernel
            if step.symbol.name.startswith(start)
        ]

    def _general(self, symbol: Any, room: float) -> Rich:
        """Its formula under general laws, or else the integral that it is."""
        if (formula := self.kernel.integrals[symbol].general) is not None:
            return self.setter.cell(symbol, formula, room)
        return Rich(Math(f"\\int_0^\\infty {self.setter.math(in_time(symbol))}\\,dt"))

    def _definitions(self) -> Iterator[Any]:
        """A sentence for each kind of symbol in the table of probabilities."""
        text, kernel = self.setter.text, self.kernel
        if self.discrete:
            yield text(
                "After a regeneration in $<S>_i$, the next is in $<S>_j$ at step $t$ with "
                "probability $<q>_{i,j}(t)$. With $<q>^{*}_{i,j}(z) = \\sum_t <q>_{i,j}(t) z^t$, "
                "the transition probability is $<p>_{i,j} = <q>^{*}_{i,j}(1)$."
            )
        else:
            yield text(
                "After a regeneration in $<S>_i$, the next is in $<S>_j$ at time $t$ with density "
                "$<q>_{i,j}(t)$. A star marks a Laplace transform, so the transition probability "
                "is $<p>_{i,j} = <q>^{*}_{i,j}(0)$."
            )
        if self.setter.printer.passes:
            yield (
                "An upper index names the states that may be passed on the way, with no "
                "regeneration."
            )
        if clocks := [name for name in kernel.laws if name in self.system.model.laws]:
            yield text(
                "The mean of {} is {}, and a prime on a transform marks its derivative.",
                self.setter.math(density(clocks[0])),
                self.setter.math(f"mean_{clocks[0]}"),
            )
        if len(clocks) < len(kernel.laws):
            yield text(
                "The time of the transition from $<S>_i$ to $<S>_j$ has the law $\\tau_{i,j}(t)$, "
                "with a bar for its survival function and $<m>_{\\tau_{i,j}}$ for its mean."
            )
        if self._of("p'"):
            yield text(
                "A prime on $<p>$, $<q>$, $<R>$ or $<μ>$ marks what changes when time stops at "
                "the first failure, F."
            )
        if self._of("n"):
            yield text(
                "Before that next regeneration, the move from $<S>_k$ to $<S>_l$ is made "
                "$<n>_{i,k,l}$ times on average, at the rate $<k>_{i,k,l}(t)$."
            )
        if self._of("a"):
            yield text("The start is in $<S>_i$ with probability $<a>_i$.")
        if kernel.values.equal_rates and kernel.values.equal_rates.found:
            pairs = dict.fromkeys(
                self.setter.math(sympy.Eq(*pair)) for pair in kernel.values.equal_rates.found
            )
            yield text("The formulas are for {}, as in the model.", joined(pairs))

    def probabilities(self) -> Iterator[Block]:
        """One table of q and p, and the sums that must be 1."""
        setter, integrals, notation = self.setter, self.kernel.integrals, self.steps.notation
        if self.system.indices != [
            notation.labels.get(node) for node in range(len(self.system.indices))
        ] or len(self.steps.chain.process.names) != len(self.system.indices):
            rows = [
                (setter.math(notation.name("S", node)), str(name))
                for node, name in enumerate(self.steps.chain.process.names)
            ]
            name, table = setter.table("The indices in the formulas.", ("index", "state"), rows)
            yield setter.say(
                "From here on, the indices are those of {}; brackets hold the phase of a time.",
                name,
            )
            yield table
        yield Paragraph(Rich(*(part for each in self._definitions() for part in (each, " "))))
        if totals := setter.equations(
            [each._replace(value=None) for each in self.kernel.totals], packed=True
        ):
            kind = "probability" if self.discrete else "constant rate"
            yield setter.say(f"The total {kind} out of a state is named in {{}}.", cited(totals))
            yield from totals
        cells = [
            (
                setter.math(p),
                setter.cell(in_time(p), integrals[p].function, 40),
                self._general(p, 40),
            )
            for p in self._of("p(", "p'", "n")
            if integrals[p].function is not None
        ]
        if cells:
            header = ("", setter.text("$<q>_{i,j}(t)$"), setter.text("$<p>_{i,j}$"))
            name, table = setter.table("Transition probabilities.", header, cells)
            yield setter.say("{} gives the transition probabilities.", name)
            yield table
            yield from setter.where()
        else:
            yield Paragraph("They have no general formulas here, and are found numerically.")
        sums = [
            [
                setter.printer.doprint(first),
                *(f"{{}}+ {setter.printer.doprint(p)}" for p in rest),
                "{}= 1",
            ]
            for first, *rest in (
                row.values() for row in notation.chain.rows.values() if len(row) > 1
            )
        ]
        if lines := setter.lines(sums, packed=True):
            yield setter.say(
                "The probabilities out of each state sum to 1, as in {}. A probability that "
                "is 1 by itself is left out of all later formulas.",
                cited(lines),
            )
            yield from lines

    def sojourns(self) -> Iterator[Block]:
        """One table of R, μ and m."""
        setter, integrals, notation, rows = (
            self.setter,
            self.kernel.integrals,
            self.steps.notation,
            [],
        )
        over = "\\sum_t" if self.discrete else "\\int_0^\\infty"
        step = "" if self.discrete else "\\,dt"
        yield setter.say(
            "After a regeneration in $<S>_i$, there is none by time $t$ with probability "
            f"$<R>_i(t)$. The mean sojourn time is $<μ>_i = {over} <R>_i(t){step}$, and the part "
            f"of it that ends in $<S>_j$ is $<m>_{{i,j}} = {over} t\\, <q>_{{i,j}}(t){step}$."
            + (
                " Where the time is spent in several states, $<R>_{i,k}(t)$ and $<μ>_{i,k}$ are "
                "the parts in $<S>_k$."
                if self.parts.sojourns
                else ""
            )
        )
        for chain, own in ((notation.chain, "μ("), (notation.failure_free, "μ'")):
            for period in chain.periods.values():
                times = [
                    each
                    for each in period.time.values()
                    if str(each).startswith(own) and integrals[each].function is not None
                ]
                exits = [
                    p
                    for p in period.exits.values()
                    if own == "μ(" and times and integrals[p].mean is not None
                ]
                for time, p in itertools.zip_longest(times, exits):
                    mean = p and sympy.Symbol(f"m{p.name[1:]}")
                    first = (
                        [
                            setter.math(time),
                            setter.cell(in_time(time), integrals[time].function, 23),
                            self._general(time, 23),
                        ]
                        if time
                        else [""] * 3
                    )
                    rows.append(
                        [
                            *first,
                            *(
                                [setter.math(mean), setter.cell(mean, integrals[p].mean, 26)]
                                if p
                                else ["", ""]
                            ),
                        ]
                    )
        if rows:
            header = [
                "",
                setter.text("$<R>_i(t)$"),
                setter.text("$<μ>_i$"),
                "",
                setter.text("$<m>_{i,j}$"),
            ]
            width = 5 if any(row[3] for row in rows) else 3 if any(row[2] for row in rows) else 2
            name, table = setter.table(
                "Mean sojourn times.", header[:width], [row[:width] for row in rows]
            )
            yield setter.say("{} gives these functions and times.", name)
            yield table
            yield from setter.where()
        if wholes := setter.equations(
            [each._replace(value=None) for each in self.parts.sojourns], packed=True
        ):
            yield setter.say("The parts add up as in {}.", cited(wholes))
            yield from wholes
        for node in (node for node, row in notation.chain.rows.items() if not row):
            yield setter.say(
                "{} is never left, so in the long run it has all the time.",
                setter.math(notation.name("S", node)),
            )

    def particular_case(self) -> Iterator[Block]:
        """Each p and μ under the named laws, and its value."""
        setter, integrals, rows = self.setter, self.kernel.integrals, []
        certain = self.steps.notation.certainties()
        values = {step.symbol: step.value for step in self.steps.kernel}
        for symbol in (
            each for each in self._of("a", "p(", "p'", "n", "μ(", "μ'") if each not in certain
        ):
            named = integrals[symbol].named
            rows.append(
                (
                    setter.math(symbol),
                    setter.cell(
                        symbol,
                        None
                        if named is None or (named.is_number and self.steps.numeric)
                        else named,
                        60,
                    ),
                    values[symbol],
                )
            )
        kept = [k for k in range(3) if any(row[k] not in ("", None) for row in rows)]
        if len(kept) < 2:
            return
        cells, header = (
            [[row[k] for k in kept] for row in rows],
            [("", "formula", "value")[k] for k in kept],
        )
        narrow = all(len(Rich(row[1]).parts) == 0 or math_width(row[1]) < 25 for row in rows)
        if narrow and len(cells) > 8:  # two halves side by side
            half = -(-len(cells) // 2)
            cells = [
                [*a, *b]
                for a, b in itertools.zip_longest(
                    cells[:half], cells[half:], fillvalue=[""] * len(kept)
                )
            ]
            header *= 2
        name, table = setter.table("The kernel in the particular case.", header, cells)
        yield setter.say(
            "With the model's own laws the kernel is that of {}. Put into the formulas of the "
            "measures, it gives each in closed form."
            if 1 in kept
            else "With the model's own laws the kernel has the values of {}.",
            name,
        )
        used = {
            type(call)
            for each in integrals.values()
            if each.named is not None
            for call in each.named.atoms(LawTransform)
        }
        for kind in sorted(used, key=str):
            family = kind.family.removeprefix("scipy.")
            yield setter.say(
                "Here {} is the Laplace transform at $s$ of the law of that name, with its {} "
                "after the semicolon.",
                Math(f"\\mathrm{{{family.replace('_', '')}}}^{{*}}(s; \\ldots)"),
                joined(kind.keywords),
            )
        for clock, law in self.kernel.laws.items():
            if clock not in self.system.model.laws:
                yield setter.say(
                    "The law of {} is {}.", setter.math(density(clock)), self.system.law(law)
                )
        yield table
        yield from setter.where()
