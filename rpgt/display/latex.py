"""Blocks as LaTeX that pdflatex compiles with the standard packages."""

from collections.abc import Iterable

from rpgt.core.results import Table
from rpgt.display.blocks import (
    Block,
    Formula,
    Heading,
    Paragraph,
    Picture,
    cell_text,
    numeric_columns,
)
from rpgt.display.tex_text import ascii_math, escape, printed_length

_PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,array,booktabs,float,graphicx,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{3em}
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


def _cell(cell: object) -> str:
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
            return escape(text)
        case Formula():
            return _formula(block)
        case Picture(name, caption, _):
            size = "width=0.85\\linewidth,height=0.42\\textheight,keepaspectratio"
            return (
                "\\begin{figure}[H]\n\\centering\n"
                f"\\includegraphics[{size}]{{{folder}{name}.pdf}}\n"
                f"\\caption{{{escape(caption)}}}\n\\end{{figure}}"
            )
    return _table(block)


def to_latex(blocks: Iterable[Block], folder: str = "") -> str:
    return "\n\n".join(_block(block, folder) for block in blocks) + "\n"


def to_article(title: str, blocks: Iterable[Block], folder: str = "") -> str:
    """A whole document. Its pictures are looked for in `folder`."""
    opening = f"\\title{{{escape(title)}}}\n\\author{{}}\n\\begin{{document}}\n\\maketitle\n\n"
    return f"{_PREAMBLE}{opening}{to_latex(blocks, folder)}\n\\end{{document}}\n"
