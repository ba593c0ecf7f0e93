"""Users' text, and names, made safe for pdflatex."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {letter: _GREEK[letter.lower()].capitalize() for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
_GREEK |= {"ς": "varsigma", "ε": "varepsilon", "ϵ": "epsilon"}
_SIGNS = {"→": "to", "≥": "geq", "≤": "leq", "×": "times", "·": "cdot", "∞": "infty", "Σ": "Sigma"}
_LOOK_LATIN = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΧο’‘′", "ABEZHIKMNOPTXo'''")
_SPECIAL = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "-{}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "“": "``",
    "”": "''",
    "°": r"$^\circ$",
    "©": r"\textcopyright{}",
    "Ⓢ": r"$\circledS$",
    "\xa0": "~",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def escape(text: str) -> str:
    """For running text. A character that pdflatex has no font for is shown by its code."""
    characters = unicodedata.normalize("NFC", text).translate(_LOOK_LATIN)
    # Two apostrophes side by side would become a quotation mark.
    return "'{}".join("".join(map(_character, part)) for part in re.split("'(?=')", characters))


def printed_length(text: str) -> int:
    return len(text) + 11 * escape(text).count("U+")


def _character(character: str) -> str:
    """One character as pdflatex can set it, or else its code."""
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    if command := _GREEK.get(character) or _SIGNS.get(character):
        return f"$\\{command}$"
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if len(marks) == 1 and marks[0] in _ACCENTS and base.isascii():
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if base != character and not marks:
        return _character(base)
    return f"{{[}}U+{ord(character):04X}{{]}}\\allowbreak{{}}"


def _letters(word: str) -> str:
    """One part of a name, in mathematics."""
    if word in _GREEK.values():
        return f"\\{word}"
    parts = []
    for run in re.findall(r"[A-Za-z]+|[0-9]+|.", word.translate(_LOOK_LATIN)):
        if run in _GREEK:
            parts.append(f"\\{_GREEK[run]}")
        elif run.isascii():
            parts.append(f"\\mathrm{{{run}}}" if run.isalpha() and len(run) > 1 else run)
        else:
            parts.append(f"\\text{{{run}}}")
    return " ".join(parts)


def math_name(name: str) -> str:
    """An identifier in mathematics: λ1 and λ_1 have a subscript, and `lambda` is its letter."""
    head, *rest = [part for part in name.split("_") if part] or ["x"]
    if name != "_".join([head, *rest]):  # its underscores must show, or it would pass for another
        return "\\_".join(map(_letters, name.split("_")))
    if match := re.fullmatch(r"(\D+)(\d+)", head):
        head, rest = match[1], [match[2], *rest]
    return _letters(head) + (f"_{{{','.join(map(_letters, rest))}}}" if rest else "")


def distinct_math_names(names: Iterable[str], taken: str = "") -> dict[str, str]:
    """Each name in mathematics. Of those that would look alike, the later ones get tildes."""
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda each: (len(each), each)):
        text = math_name(name)
        while text in (*found.values(), *taken):
            head, mark, index = text.partition("_{")
            text = f"\\tilde{{{head}}}{mark}{index}"
        found[name] = text
    return found


def ascii_math(formula: str) -> str:
    """Our LaTeX with the letters that it keeps as they are, for a browser, spelt for pdflatex."""
    return re.sub(r"(?<=\\text\{)[^\x00-\x7f]", lambda match: escape(match[0]), formula)


_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_UNSEEN = (
    r"\left \right \bigl \bigr \big \mathrm \text \mathbin \operatorname \overline \bar \hat \tilde"
)
_WIDTHS = dict.fromkeys(_UNSEEN.split(), 0.0) | dict.fromkeys(("+", "-", "=", r"\times"), 2.6)
_WIDTHS |= {
    "(": 0.8,
    ")": 0.8,
    ",": 0.7,
    "\\,": 0.4,
    "\\quad": 2,
    "\\qquad": 4,
    "m": 1.6,
    "\\sum": 3,
    "\\int": 2,
    "\\lim": 3,
}
_WIDTHS |= dict.fromkeys((r"\Psi", r"\Delta", r"\Theta"), 1.6) | dict.fromkeys("MW", 2.0)
_SCRIPT = 0.72  # the size of an index


@lru_cache(maxsize=20_000)
def math_width(formula: str) -> float:
    """About how many digits would fill the same width."""
    tokens = _TOKEN.findall(formula)[::-1]

    def item(small: bool) -> float:
        """The next symbol, group, fraction, or pair of indices."""
        match token := tokens.pop():
            case "{":
                width = 0.0
                while tokens[-1] != "}":
                    width += item(small)
                tokens.pop()
                return width
            case "\\frac":
                return max(item(small), item(small)) + 0.5
            case "_" | "^":
                width = item(small=True)
                if tokens and tokens[-1] in ("_", "^") and tokens.pop():
                    width = max(width, item(small=True))
                return _SCRIPT * width
        if not token.isascii():
            return printed_length(token) + 0.4
        plain = 1.4 if token.isupper() or token[:2] == "\\L" else 1.05
        return min(_WIDTHS.get(token, plain), 1.4 if small else 4)

    width = 0.0
    while tokens:
        width += item(small=False)
    return width


def with_large_fractions(tex: str) -> str:
    """In display size, except those in an exponent, a root or another fraction."""
    depth, parts = 0, []
    for part in re.split(r"(\\frac\b|\\.|[{}])", tex):
        depth += (part == "{") - (part == "}")
        parts.append("\\dfrac" if part == "\\frac" and not depth else part)
    return "".join(parts)
