"""What stands on an arrow: a rate such as `2λ`, or a clock with its branch, such as `a h(t)`."""

from collections.abc import Collection, Mapping
from typing import Any

from rpgt.core.errors import ModelError, quoted
from rpgt.model.printed.products import clock_meant, parted, terms_of
from rpgt.numerics.expression import Token, parse, text_of, tokens_of

ON_ARROW = "on the arrow"  # the key under which a file hands over what follows `S0 -> S1:`


class Arrows:
    """Rewrites the keys of transitions. `undefined` collects the clocks that have no law."""

    def __init__(
        self, parameters: Collection[str], clocks: Collection[str], discrete: bool
    ) -> None:
        self.parameters, self.clocks, self.discrete = parameters, clocks, discrete
        self.undefined: dict[str, None] = {}

    def keys_of(self, given: Mapping[Any, Any]) -> list[Mapping[Any, Any]]:
        """One set of keys for each term: `λ + g(t)` is two transitions."""
        key = ON_ARROW if ON_ARROW in given else "rate"
        written = given.get(key)
        if key == "rate" and not (isinstance(written, str) and "t" in written and "(" in written):
            return [given]
        others = {name: each for name, each in given.items() if name != key}
        if written is None:
            return [others]
        terms = terms_of(self._tokens(parse(written).text, is_on_arrow=key == ON_ARROW))
        timed = [self._timed(term, written) for term in terms]
        plain = [term for term, own in zip(terms, timed, strict=True) if not own]
        value = " + ".join(map(text_of, plain)) if any(timed) else written
        is_branch = self.discrete or others.get("after") or others.get("clock")
        plain_key = "prob" if is_branch and key == ON_ARROW else "rate"
        found = [*filter(None, timed), *([{plain_key: value}] if plain else [])]
        if twice := [name for own in found for name in own if others.get(name) is not None]:
            raise ModelError(f"{quoted(written)} gives its {twice[0]}, and so does that key")
        return [{**others, **own} for own in found]

    def _clock_named(self, name: str) -> str | None:
        return None if name in self.parameters else clock_meant(name, self.clocks)

    def _tokens(self, text: str, *, is_on_arrow: bool) -> list[Token]:
        """With each clock and its `(t)` as one token."""
        tokens, found = tokens_of(text), list[Token]()
        if is_on_arrow and len(tokens) == 1 and tokens[0].text in self.clocks:
            tokens += tokens_of("(t)") if tokens[0].text not in self.parameters else []
        while tokens:
            token, *tokens = tokens
            if token.kind == "name" and [each.text for each in tokens[:3]] == ["(", "t", ")"]:
                *factors, last = self._parted(token)
                if clock := self._clock_named(last.text) or self._new_clock(last.text):
                    found += [*factors, Token("clock", clock)]
                    tokens = tokens[3:]
                    continue
            found.append(token)
        return found

    def _parted(self, token: Token) -> list[Token]:
        """`ah` as a and h. The factor need not be known, since it is then named as unknown."""
        if self._clock_named(token.text) or token.text in self.parameters:
            return [token]
        for start in range(1, len(token.text)):
            if self._clock_named(token.text[start:]):
                factor = parted([token._replace(text=token.text[:start])], self.parameters)
                return [*factor, Token("name", token.text[start:])]
        return [token]

    def _new_clock(self, name: str) -> str | None:
        if (
            name in self.parameters
            or "t" in self.parameters
            or name in ("exp", "log", "sqrt", "gamma", "Γ")
        ):
            return None
        self.undefined[name] = None
        return name

    def _timed(self, term: list[Token], written: str) -> dict[str, Any]:
        """The clock of a term, and its branch; nothing if the term is a rate."""
        places = [k for k, token in enumerate(term) if token.kind == "clock"]
        if not places:
            return {}
        before, after = term[: places[0]], term[places[0] + 1 :]
        if [each.text for each in after] == ["dt"]:
            after = []
        depth = sum((each.text in "([{") - (each.text in ")]}") for each in before)
        is_factor = not depth and not (before and before[-1].text in ("/", "^", "**", "-"))
        if len(places) > 1 or not is_factor or (after and after[0].text in ("^", "**")):
            raise ModelError(
                f"cannot read {quoted(written)}: write one clock, with its probability before it, "
                "as in p g(t). What else may happen first follows from the other arrows."
            )
        if before and before[-1].text == "*":
            before = before[:-1]
        if after and not before:
            after = (
                after[1:]
                if after[0].text == "*"
                else [Token("number", "1"), *after]
                if after[0].text == "/"
                else after
            )
        factor = [*before, *after]
        return {"clock": term[places[0]].text} | ({"prob": _bare(factor)} if factor else {})


def _bare(factor: list[Token]) -> str:
    """`(1 - a)` as `1 - a`."""
    is_wrapped = factor[0].text == "(" and factor[-1].text == ")"
    has_others = any(each.text in "()" for each in factor[1:-1])
    return text_of(factor[1:-1] if is_wrapped and not has_others else factor)
