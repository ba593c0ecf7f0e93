"""The sections on the kernel: transition probabilities and mean sojourn times."""

from collections.abc import Iterator
from typing import Any

from rpgt.display.blocks import Block, Math, Rich, room_beside
from rpgt.display.paper.system_sections import SystemSections
from rpgt.display.paper.typesetter import (
    Typesetter,
    cited,
    joined,
    sentences,
    side_by_side,
    without_empty_columns,
)
from rpgt.formulas.derivation_steps import Groundwork, Step
from rpgt.formulas.kernel_in_time import KernelInTime
from rpgt.formulas.period_integrals import TIME, density, distribution, survival
from rpgt.formulas.ratios import whole_sojourns
from rpgt.formulas.recursive.relations import in_time
from rpgt.numerics.symbolic import lowest_terms, sympy
from rpgt.studies.points import kernel_error

_ROOM = 33  # characters for a formula in a table
_INTEGRAL = 16  # characters for the integral of a named function
_LONGEST_INTEGRAND = 12  # operations


def _mean_of(probability: Any) -> Any:
    return sympy.Symbol(f"m{probability.name[1:]}")


class KernelSections:
    def __init__(self, ground: Groundwork, system: SystemSections) -> None:
        self.ground, self.notation, self.system = ground, ground.notation, system
        self.setter: Typesetter = system.setter
        self.kernel, self.discrete = KernelInTime(ground), system.model.discrete
        self.wholes = whole_sojourns(ground)

    def _state(self, node: int) -> Rich:
        return self.setter.math(self.notation.name("S", node))

    def _value(self, symbol: Any) -> str:
        known = self.ground.known[symbol] if self.ground.numeric else None
        return self.setter.value(symbol, known)

    def _general(self, symbol: Any) -> Any:
        """Its formula under general laws, or else the integral that it is, if that is short."""
        function, general, *_ = self.kernel.integrals[symbol]
        is_short = sympy.count_ops(function) <= _LONGEST_INTEGRAND
        if general is None and is_short and not function.has(sympy.Integral):
            return sympy.Integral(function, (TIME, 0, sympy.oo))
        return general

    def _rows(self, symbols: list[Any]) -> Iterator[tuple[Any, ...]]:
        """The two columns of formulas share the room that the others leave."""
        setter = self.setter
        names, values = [*map(setter.math, symbols)], [*map(self._value, symbols)]
        functions = [self.kernel.integrals[each].function for each in symbols]
        formulas = [*map(self._general, symbols)]
        room = room_beside(names, values, [])
        wishes = [
            max((setter.width(each) for each in column if each is not None), default=0)
            for column in (functions, formulas)
        ]
        for_function = min(wishes[0], max(room - max(wishes[1], _INTEGRAL), 0.55 * room))
        for k, symbol in enumerate(symbols):
            yield (
                names[k],
                setter.cell(in_time(symbol), functions[k], for_function),
                Rich(Math(f"\\int_0^\\infty {setter.math(in_time(symbol))}\\,dt"))
                if formulas[k] is None
                else setter.cell(symbol, formulas[k], min(room - for_function, _ROOM)),
                values[k],
            )

    def _tables(self, title: str, symbols: list[Any], *header: str) -> Iterator[Block]:
        """Each symbol with its function of time, formula and value; then those with no function."""
        setter, integrals = self.setter, self.kernel.integrals
        rows = [*self._rows([each for each in symbols if integrals[each].function is not None])]
        if rows:
            columns = ("", *map(setter.text, header), "value")
            name, table = setter.table(f"{title}.", *without_empty_columns(columns, rows))
            yield setter.say("{} gives the {}.", name, title.lower())
            yield table
            yield from setter.where()
        left = [each for each in symbols if integrals[each].function is None]
        if left and self.ground.numeric:
            numbers = [(setter.math(each), self._value(each)) for each in left]
            name, table = setter.table(
                f"{title}, found numerically.", *side_by_side(("", "value"), numbers)
            )
            yield sentences(self._method(left, name))
            yield table

    def _method(self, symbols: list[Any], table: str) -> Iterator[Any]:
        """Why some have no formulas, and how their values were found."""
        passages, stays, text = self.notation.passages, self.notation.stays, self.setter.text
        nodes = sorted({(passages.get(each) or stays[each])[0] for each in symbols})
        if overlapped := [node for node in nodes if node in self.kernel.overlapped]:
            yield text(
                "After a regeneration in {}, times overlap over too many moves for a formula. "
                "The values in {} come from the method of supplementary variables, to a relative "
                "error of about {} in each measure.",
                joined(map(self._state, overlapped), " or "),
                table,
                self.setter.number(kernel_error(self.system.model) or 1e-7, zeros=False),
            )
        if others := [node for node in nodes if node not in overlapped]:
            yield text(
                "After a regeneration in {}, a time runs on through too many states for a formula. "
                "The values in {} come from integrating the exponential of the matrix of rates "
                "over the law of that time.",
                joined(map(self._state, others), " or "),
                table,
            )

    def _definitions(self) -> Iterator[Any]:
        """A sentence for each kind of symbol in the table of probabilities."""
        text, passages = self.setter.text, self.notation.passages
        if self.discrete:
            yield text(
                "After a regeneration in $<S>_i$, the move to $<S>_j$ comes at step $t$ with "
                "probability $<q>_{i,j}(t)$. With $<q>^{*}_{i,j}(z) = \\sum_t <q>_{i,j}(t) z^t$, "
                "the transition probability is $<p>_{i,j} = <q>^{*}_{i,j}(1)$."
            )
        else:
            yield text(
                "After a regeneration in $<S>_i$, the move to $<S>_j$ comes at time $t$ with "
                "density $<q>_{i,j}(t)$. A star marks a Laplace transform, so the transition "
                "probability is $<p>_{i,j} = <q>^{*}_{i,j}(0)$."
            )
        functions = (e.function for e in self.kernel.integrals.values() if e.function is not None)
        if any(power.base == 0 for each in functions for power in each.atoms(sympy.Pow)):
            yield text("Kronecker's $<δ>_{t,k}$ is 1 at $t = k$, and else 0.")
        if any(each.via for each in passages.values()):
            yield text(
                "An upper index, as in $<p>_{i,j}^{(k)}$, names the states that may be passed on "
                "the way, with no regeneration."
            )
        unbounded = [n for n, row in self.notation.chain.rows.items() if row]
        if unbounded := [node for node in unbounded if node not in self.notation.bounded]:
            yield text(
                "After {} a state can be entered again with no regeneration, so there each "
                "probability counts all ways through those states, the direct one included.",
                joined(map(self._state, unbounded), " or "),
            )
        yield from self._of_laws()
        if any(each.stopped for each in passages.values()):
            yield "A hat marks what changes when time stops at the first failure."
        if any(each.name[0] == "n" for each in passages):
            yield text(
                "Before the next regeneration, the move from $<S>_k$ to $<S>_l$ is made "
                "$<n>_{i,k,l}$ times on average, at the rate $<k>_{i,k,l}(t)$."
            )
        if len(self.notation.chain.start) > 1:
            yield text("The start is in $<S>_i$ with probability $<a>_i$.")

    def _of_laws(self) -> Iterator[Any]:
        """The same for the symbols that the laws bring."""
        text, math, kernel = self.setter.text, self.setter.math, self.kernel
        if clocks := [name for name in kernel.laws if name in self.system.model.laws]:
            yield text("The mean of {} is {}.", math(density(clocks[0])), math(f"mean_{clocks[0]}"))
        functions = [e.function for e in kernel.integrals.values() if e.function is not None]
        ended = [c for c in clocks if any(f.has(distribution(c).func) for f in functions)]
        pairs = [(math(distribution(clock)), math(survival(clock))) for clock in ended]
        if named := [
            Rich(Math(f"{own} = 1 - {other}")) for own, other in pairs if other not in own
        ]:
            yield text("A capital with no bar is a distribution function: {}.", joined(named))
        others = [name for name in kernel.laws if name not in clocks]
        if stages := [name for name in others if not name.startswith("τ_")]:
            yield text(
                "The time from one date of the calendar to the next has the law {}.",
                joined((math(density(name)) for name in stages), " or "),
            )
        if len(stages) < len(others):
            yield text(
                "The time of the transition from $<S>_i$ to $<S>_j$ has the law $\\tau_{i,j}(t)$, "
                "with a bar for its survival function and $<m>_{\\tau_{i,j}}$ for its mean."
            )
        if kernel.values.equal_rates and kernel.values.equal_rates.found:
            equal = (math(sympy.Eq(*pair)) for pair in kernel.values.equal_rates.found)
            yield text("The formulas are for {}, as in the model.", joined(dict.fromkeys(equal)))

    def _indices(self) -> Iterator[Block]:
        """Where states are split into phases or never reached, the formulas number them anew."""
        names, labels = self.ground.chain.process.names, self.notation.labels
        own = [self.system.indices[state] for state in self.ground.chain.process.states]
        if own != [labels[node] for node in range(len(names))]:
            rows = [(self._state(node), str(name)) for node, name in enumerate(names)]
            name, table = self.setter.table(
                "The indices in the formulas.", ("index", "state"), rows
            )
            yield self.setter.say(
                "From here on, the indices are those of {}; brackets hold the phase of a time.",
                name,
            )
            yield table

    def _sum(self, symbols: list[Any]) -> Any:
        return self.ground.in_order(sympy.Add, symbols)

    def probabilities(self) -> Iterator[Block]:
        """A row for every arrow and every passage, and the identities between them."""
        setter, notation = self.setter, self.notation
        yield from self._indices()
        yield sentences(self._definitions())
        in_order = sorted(self.kernel.totals, key=lambda each: (len(each[0].name), each[0].name))
        if totals := setter.equations(in_order, packed=True):
            kind = "probability" if self.discrete else "constant rate"
            yield setter.say(f"The total {kind} out of a state is named in {{}}.", cited(totals))
            yield from totals
        symbols = sorted(notation.passages, key=lambda each: each.name[0] == "n")
        yield from self._tables(
            "Transition probabilities", symbols, "$<q>_{i,j}(t)$", "$<p>_{i,j}$"
        )
        ones = dict.fromkeys(
            self._sum(symbols)
            for node in notation.chain.periods
            for symbols in (notation.first_moves(node), notation.last_moves(node))
            if len(symbols) > 1
        )
        if lines := setter.equations([Step(e, (sympy.S.One,), None) for e in ones], packed=True):
            yield setter.say(
                "From each state one move comes first, and one regeneration comes next, which "
                "gives {}. A probability that is 1 by itself is left out of all later formulas.",
                cited(lines),
            )
            yield from lines
        balances = [
            Step(self._sum(into), (self._sum(out),), None)
            for node in notation.chain.periods
            for into, out in notation.balances(node)
        ]
        if lines := setter.equations(balances, packed=True):
            yield setter.say(
                "A state that is entered with no regeneration is also left, which gives {}.",
                cited(lines),
            )
            yield from lines

    def sojourns(self) -> Iterator[Block]:
        """R and μ, then m, and the sums that join them."""
        setter, notation = self.setter, self.notation
        over, step = ("\\sum_t", "") if self.discrete else ("\\int_0^\\infty", "\\,dt")
        parts = (
            " Where other states are passed before that, $<R>_{i,k}(t)$ and $<μ>_{i,k}$ are the "
            "same for $<S>_k$, and $<μ>_{i}^{\\prime}$ is the whole mean time until the next "
            "regeneration."
        )
        yield setter.say(
            "After a regeneration in $<S>_i$, the system is in $<S>_i$ at time $t$, with no "
            "further regeneration, with probability $<R>_i(t)$. The mean sojourn time is "
            f"$<μ>_i = {over} <R>_i(t){step}$." + (parts if self.wholes else "")
        )
        stays = sorted(notation.stays, key=lambda each: self._place(*notation.stays[each]))
        yield from self._tables("Mean sojourn times", stays, "$<R>_i(t)$", "$<μ>_i$")
        if lines := setter.equations(map(self._in_laws, self.wholes.values()), packed=True):
            yield setter.say("The parts add up as in {}.", cited(lines))
            yield from lines
        yield from self._means(f"$<m>_{{i,j}} = {over} t\\, <q>_{{i,j}}(t){step}$")
        for node in (node for node, row in notation.chain.rows.items() if not row):
            yield setter.say(
                "{} is never left, so in the long run it has all the time.", self._state(node)
            )

    @staticmethod
    def _place(start: int, stopped: bool, node: int) -> tuple[bool, int, bool, int]:
        return stopped, start, node != start, node

    def _in_laws(self, whole: Step) -> Step:
        """With its sum under general laws, if that is short, as a clock's mean is."""
        parts = [self.kernel.integrals[each].general for each in whole.forms[0].args]
        if None in parts:
            return whole
        totals = {step.symbol: step.forms[0] for step in self.kernel.totals}
        found = lowest_terms(sympy.Add(*parts).xreplace(totals))
        return whole._replace(forms=(*whole.forms, found)) if found.is_Symbol else whole

    def _means(self, definition: str) -> Iterator[Block]:
        """Each m that has a formula, and Σ m = μ for every state."""
        setter, notation, integrals = self.setter, self.notation, self.kernel.integrals
        own = [p for node in notation.chain.periods for p in notation.probabilities(node)]
        own = [p for p in own if p not in notation.certainties()]  # there m is μ
        means = {_mean_of(p): integrals[p].mean for p in own if integrals[p].mean is not None}
        opening = f"The part of a mean time that ends in $<S>_j$ is {definition}."
        if any(each.has(sympy.Subs) for each in means.values()):
            opening += " A prime on a transform marks its derivative."
        rows = [(setter.math(m), setter.cell(m, each, _ROOM)) for m, each in means.items()]
        if rows:
            header = ("", setter.text("$<m>_{i,j}$"))
            name, table = setter.table("The parts of the mean times.", *side_by_side(header, rows))
            yield setter.say(opening + " {} gives their formulas.", name)
            yield table
            yield from setter.where()
        sums = {}
        for node, period in notation.chain.periods.items():
            whole = self.wholes[node].symbol if node in self.wholes else period.time.get(node)
            for symbols, time in (
                (notation.first_moves(node), period.time.get(node)),
                (notation.last_moves(node), whole),
            ):
                if symbols and time is not None:
                    sums[self._sum([*map(_mean_of, symbols)])] = time
        if lines := setter.equations([Step(m, (t,), None) for m, t in sums.items()], packed=True):
            lead = "" if rows else f"{opening} "
            yield setter.say(lead + "These parts add up to the mean times, as in {}.", cited(lines))
            yield from lines
