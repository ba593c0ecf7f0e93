"""Blocks as LaTeX that pdflatex compiles with the standard packages."""

import itertools
from collections.abc import Iterable
from typing import Any

from rpgt.core.results import Table
from rpgt.display.blocks import (
    SHORT_TABLE,
    TABLE_LINE,
    Block,
    Formula,
    Heading,
    Items,
    Math,
    Paragraph,
    Picture,
    Rich,
    cell_text,
    column_widths,
    numeric_columns,
    parts_of,
)
from rpgt.display.tex_text import ascii_math, escape, printed_length, with_large_fractions

_PREAMBLE = r"""\documentclass[11pt,a4paper,fleqn]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,graphicx,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{3em}
\setlength{\mathindent}{1em}
\allowdisplaybreaks
\raggedbottom
\date{}
"""
_LINE = 92  # characters of a small font across the page
_PIECES_IN_A_PARAGRAPH = 400


def _formula(formula: Formula) -> str:
    """Mathematics in a ragged paragraph breaks between its pieces, at any width of page."""
    pieces = [f"$\\displaystyle {ascii_math(piece)}$" for piece in formula.pieces]
    starts = range(0, len(pieces), _PIECES_IN_A_PARAGRAPH)
    paragraphs = ["\\allowbreak%\n".join(pieces[i : i + _PIECES_IN_A_PARAGRAPH]) for i in starts]
    body = "\\par\n\\leftskip3em\\hangindent0pt ".join(paragraphs)
    return (
        f"{{\\raggedright\\leftskip1em\\hangindent2em\\lineskip6pt\\lineskiplimit4pt\n{body}\\par}}"
    )


def _text(text: object) -> str:
    parts = parts_of(text)
    return "".join(f"${ascii_math(p.tex)}$" if isinstance(p, Math) else escape(p) for p in parts)


def _numbered(formulas: Iterable[Any]) -> str:
    """The numbers are written out, so that one pass of LaTeX is enough."""
    rows = []
    for formula in formulas:
        lines = [f"& {ascii_math(line)}" for line in formula.lines()]
        rows.append(" \\\\*\n".join(lines) + f" \\tag{{{formula.number}}}")
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def _paper_table(table: Table) -> str:
    """In pieces that each fit a page, with no widths to learn from an earlier pass."""
    widths, lines = column_widths(table)
    scale = max(sum(widths), TABLE_LINE)
    columns = "".join(
        f">{{\\ragged{'left' if number else 'right'}\\arraybackslash}}"
        f"m{{\\dimexpr{width / scale:.4f}\\linewidth-8.1pt}}"
        for width, number in zip(widths, numeric_columns(table), strict=True)
    )
    pages: list[list[str]] = [[]]
    used = 0
    for row, count in zip(table.rows, lines, strict=True):
        if pages[-1] and (used := used + count) > SHORT_TABLE:
            pages.append([])
            used = count
        pages[-1].append(" & ".join(map(_cell, row)) + " \\\\")
    size = "\\footnotesize" if scale <= TABLE_LINE + 1 else "\\scriptsize"
    pieces = []
    for index, rows in enumerate(pages):
        title = _text(table.title) + (" (continued)" if index else "")
        note = f"\\par\\smallskip {_text(table.note)}" if rows is pages[-1] and table.note else ""
        header = " & ".join(map(_cell, table.header))
        head = f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{header} \\\\\n\\midrule"
        body = "\n".join(
            [
                f"{size}\\setlength{{\\tabcolsep}}{{4pt}}",
                head,
                *rows,
                "\\bottomrule\n\\end{tabular}" + note,
            ]
        )
        pieces.append(_unbroken(f"{{\\small {title}}}\\par\\smallskip\n{body}"))
    return "\n\n".join(pieces)


def _unbroken(body: str) -> str:
    page = f"\\begin{{minipage}}{{\\linewidth}}\\centering\n{body}\n\\end{{minipage}}"
    return f"\\medskip{page}\\medskip"


def _cell(cell: object) -> str:
    if isinstance(cell, Rich):
        tall = "\\rule[-2.6ex]{0pt}{6.4ex}" if "\\frac" in cell else ""
        return tall + with_large_fractions(_text(cell))
    text = cell_text(cell)
    if isinstance(cell, float) and "e" in text and text != "infinite":
        digits, exponent = text.split("e")
        return f"${digits}\\times10^{{{int(exponent)}}}$"
    if isinstance(cell, float) and cell < 0:
        return f"${text}$".replace("inf", "\\infty")
    if text.startswith("("):  # a line may break between circuits, and inside one if it must
        return escape(text).replace(", ", ",\\penalty50\\,")
    words = (word if len(word) < 25 else "\0".join(word) for word in text.split(" "))
    return " ".join("\\allowbreak{}".join(map(escape, word.split("\0"))) for word in words)


def _table(table: Table) -> str:
    """A table that fits the page: text columns wrap, and then the font shrinks."""
    rows = [table.header, *table.rows]
    widths = [
        max(printed_length(cell_text(row[i])) for row in rows) + 1 for i in range(len(table.header))
    ]
    numeric = numeric_columns(table)
    room = _LINE - sum(2.5 + width * number for width, number in zip(widths, numeric, strict=True))
    wishes = [
        0 if number else min(width, 70) for width, number in zip(widths, numeric, strict=True)
    ]
    crowded = room < sum(width for width, number in zip(widths, numeric, strict=True) if not number)
    columns = ""
    for wish, number in zip(wishes, numeric, strict=True):
        if number or not crowded:
            columns += "r" if number else "l"
        else:
            share = max(room, 15) * (wish + 8) / sum(each + 8 for each in wishes if each) / _LINE
            columns += f">{{\\raggedright\\arraybackslash}}p{{{share:.3f}\\linewidth}}"
    header, *body = (" & ".join(map(_cell, row)) + " \\\\" for row in rows)
    caption = [f"\\caption{{{escape(table.title)}}}\\\\"] if table.title else []
    top = ["\\toprule", header, "\\midrule"]
    size = "\\small" if room > 15 else "\\scriptsize\\setlength{\\tabcolsep}{3pt}"
    lines = [
        f"{{{size}\\begin{{longtable}}{{{columns}}}",
        *caption,
        *top,
        "\\endfirsthead",
        *top,
        "\\endhead",
    ]
    return "\n".join(
        [*lines, *body, "\\bottomrule", "\\end{longtable}}", escape(table.note)]
    ).rstrip()


def _block(block: Block, folder: str) -> str:
    """The LaTeX of one block; pictures are looked for in `folder`."""
    match block:
        case Heading(text, level):
            return f"\\{'sub' * (level - 2)}section{{{escape(text)}}}"
        case Paragraph(text):
            return _text(text)
        case Items(texts):
            items = "".join(f"\\item {_text(text)}\n" for text in texts)
            return f"\\begin{{enumerate}}\\setlength{{\\parskip}}{{0pt}}\n{items}\\end{{enumerate}}"
        case Formula():
            return _formula(block)
        case Picture(name, caption, _):
            image = f"\\includegraphics[width={block.width:.0f}pt]{{{folder}{name}.pdf}}"
            return _unbroken(f"{image}\\par\\smallskip{{\\small {_text(caption)}}}")
    return _paper_table(block) if isinstance(block.title, Rich) else _table(block)


def to_latex(blocks: Iterable[Block], folder: str = "") -> str:
    text = ""
    for numbered, group in itertools.groupby(blocks, lambda each: bool(getattr(each, "number", 0))):
        own = list(group)
        # A blank line before equations would leave a gap.
        text += (
            "\n" + _numbered(own) if numbered else "".join(f"\n\n{_block(b, folder)}" for b in own)
        )
    return text.lstrip("\n") + "\n"


def to_article(title: str, blocks: Iterable[Block], folder: str = "") -> str:
    """A whole document. Its pictures are looked for in `folder`."""
    opening = f"\\title{{{escape(title)}}}\n\\author{{}}\n\\begin{{document}}\n\\maketitle\n\n"
    return f"{_PREAMBLE}{opening}{to_latex(blocks, folder)}\n\\end{{document}}\n"
