"""Expressions as they are printed: `θe^{-θt}`, `K₀A₀ − K₁B₀`.

Only a name that is not known is rewritten, so an expression that has a meaning keeps it.
"""

import re
from collections.abc import Collection, Mapping
from itertools import accumulate, pairwise

from rpgt.core.errors import ModelError, quoted
from rpgt.numerics.expression import (
    CONSTANTS,
    FUNCTIONS,
    GAMMA,
    Expression,
    Token,
    normal_name,
    only_way_to_part,
    parse,
    text_of,
    tokens_of,
)

# The literature's symbols for the measures from the initial state.
PRINTED_MEASURES = {
    "T0": "mtsf",
    "MTSF": "mtsf",
    "A0": "availability",
    "B0": "busy",
    **dict.fromkeys(("V0", "N0", "E0"), "visits"),
}
_POSITIVE_TIMES = re.compile(r"[,;] ?t ?(?:>=?|≥) ?0 *$")  # as papers add it to a density
_OPENING, _CLOSING = "([{", ")]}"


def spelt_out(
    expression: Expression, known: Collection[str], aliases: Mapping[str, str] | None = None
) -> Expression:
    """With each product of known names parted, e^x as exp(x), and each alias replaced."""
    aliases = {name: each for name, each in (aliases or {}).items() if name not in known}
    if all(name in known or name in CONSTANTS for name in expression.names):
        return expression
    tokens = tokens_of(expression.text)
    spelt = with_exponentials(parted(tokens, {*known, *aliases}), known)
    for token, following in pairwise(spelt):
        if token.text in aliases and (following.kind == "raised" or following.text in ("^", "**")):
            raise ModelError(_upper_index(expression, token.text, aliases[token.text]))
    changed = [each._replace(text=aliases.get(each.text, each.text)) for each in spelt]
    return expression if changed == tokens else parse(text_of(changed))


def _upper_index(expression: Expression, symbol: str, measure: str) -> str:
    """In a paper B₀² is the busy period of the second job, so it must not pass for a square."""
    return (
        f"{quoted(expression.text)}: {symbol} has an upper index, which could be a power or a kind "
        "of work. For a job, write busy: {repair: g} and use busy_repair. For a number of events, "
        f"put count: NAME on their arrows and use NAME. For a power, write {measure}^2."
    )


def density_formula(given: object, parameters: Collection[str]) -> Expression:
    """A density is read from left to right, as in `t/θ² e^{-t/θ}`, since its integral is checked.

    In `θt` the t is parted off even if θ has no value, which is then named as unknown.
    """
    text = _POSITIVE_TIMES.sub("", given) if isinstance(given, str) else parse(given).text
    if "!" in text:
        raise ModelError(f"cannot read {quoted(text)}: write a factorial such as (k - 1)! as Γ(k)")
    tokens = tokens_of(text)
    known = {*parameters, "t"}
    tokens = parted(tokens, known)
    names = [each.text for each in tokens if each.kind == "name" and each.text not in known]
    guessed = {match[1] for name in names if (match := re.fullmatch(r"(\w\d*)[te]+", name))}
    tokens, found = with_exponentials(parted(tokens, known | guessed), known), list[Token]()
    for before, token in zip([None, *tokens], tokens, strict=False):
        follows_value = before and (before.kind != "sign" or before.text in _CLOSING)
        is_factor = token.kind in ("name", "number") or token.text in _OPENING
        is_new = token.is_apart or token.text == "exp"
        if before and follows_value and is_factor and is_new and before.text not in FUNCTIONS:
            found += [Token("sign", "*"), token._replace(is_apart=False)]
        else:
            found.append(token)
    return parse(text_of(found))


def parted(tokens: list[Token], known: Collection[str]) -> list[Token]:
    """Each unknown name that known ones make up in just one way, as those."""
    found = []
    for token, following in zip(tokens, [*tokens[1:], None], strict=True):
        if token.kind != "name" or token.text in known or token.text in (*FUNCTIONS, *GAMMA):
            found.append(token)
            continue
        sign = following.text if following else ""
        endings = (*FUNCTIONS, *GAMMA) if sign == "(" else ("e",) if sign in ("^", "**") else ()
        parts = only_way_to_part(token.text, {*known, "π"}, endings) or [token.text]
        own = [Token("name", part, token.is_apart and not k) for k, part in enumerate(parts)]
        is_exponent = len(own) > 1 and _is_in_exponent(found)
        found += [Token("sign", "("), *own, Token("sign", ")")] if is_exponent else own
    return found


def _is_in_exponent(before: list[Token]) -> bool:
    signs = [each.text for each in before[-2:] if each.text not in "+-"]
    return bool(signs) and signs[-1] in ("^", "**")


def with_exponentials(tokens: list[Token], known: Collection[str]) -> list[Token]:
    """e^x as exp(x). With no brackets, the exponent is what follows without a space: e^-2t."""
    for index in reversed(range(len(tokens) - 2)):
        base, power = tokens[index : index + 2]
        if base.text != "e" or "e" in known or power.text not in ("^", "**"):
            continue
        start = index + 2
        end = _end_of_exponent(tokens, start)
        inside = tokens[start:end]
        if _is_one_bracket(inside):
            inside = inside[1:-1]
        call = [base._replace(text="exp"), Token("sign", "("), *inside, Token("sign", ")")]
        tokens = [*tokens[:index], *call, *tokens[end:]]
    return tokens


def _is_one_bracket(tokens: list[Token]) -> bool:
    depths = list(accumulate((each.text in _OPENING) - (each.text in _CLOSING) for each in tokens))
    return len(tokens) > 2 and min(depths[:-1]) > 0 and depths[-1] == 0


def _end_of_bracket(tokens: list[Token], start: int) -> int:
    depth = 0
    for index in range(start, len(tokens)):
        depth += (tokens[index].text in _OPENING) - (tokens[index].text in _CLOSING)
        if not depth:
            return index + 1
    return len(tokens)


def _end_of_exponent(tokens: list[Token], start: int) -> int:
    if tokens[start].text in _OPENING:
        return _end_of_bracket(tokens, start)
    end = _end_of_bracket(tokens, start + (tokens[start].text in "+-"))
    while end < len(tokens) and not tokens[end].is_apart:
        if tokens[end].kind == "sign" and tokens[end].text not in _OPENING:
            break
        end = _end_of_bracket(tokens, end)
    return end


def terms_of(tokens: list[Token]) -> list[list[Token]]:
    """The terms of a sum. One that is subtracted keeps its sign."""
    terms: list[list[Token]] = [[]]
    depth = 0
    for before, token in zip([None, *tokens], tokens, strict=False):
        depth += (token.text in _OPENING) - (token.text in _CLOSING)
        follows_value = before and (before.kind != "sign" or before.text in _CLOSING)
        if not depth and token.text in "+-" and follows_value:
            terms.append([])
        terms[-1].append(token)
    return [term[1:] if term and term[0].text == "+" else term for term in terms]


def without_argument(name: object) -> tuple[object, bool]:
    """`g(t)` as `g`, and whether it had that argument."""
    match = re.fullmatch(r"\s*(\w+)\s*\(\s*t\s*\)\s*", name) if isinstance(name, str) else None
    return (match[1], True) if match else (name, False)


def clock_meant(written: object, clocks: Collection[str]) -> str | None:
    """The clock g, for any of g, g(t) and G(t): a density and its distribution name one clock."""
    name = normal_name(str(without_argument(written)[0]))
    return next((each for each in (name, name[:1].swapcase() + name[1:]) if each in clocks), None)
