"""A document as HTML, Word or PDF, written by Pandoc and Typst.

Pandoc is given its own syntax tree, so users' text is never parsed as markup. It runs in its
sandbox, and Typst sees only a folder of our pictures.
"""

import base64
import importlib.util
import itertools
import json
import re
import string
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rpgt.core.errors import ModelError
from rpgt.core.extras import require
from rpgt.core.results import Table
from rpgt.display.blocks import (
    SHORT_TABLE,
    Block,
    Counted,
    Formula,
    Heading,
    Items,
    Math,
    Paragraph,
    Picture,
    Rich,
    column_widths,
    is_number,
    numeric_columns,
    parts_of,
    shares_in_word,
)
from rpgt.display.text import printable
from rpgt.display.word_styles import field_of, restyled

_TEMPLATES = Path(__file__).with_name("templates")
_PLAIN: list[Any] = ["", [], []]  # no identifier, classes or attributes
_WORD_LINE = 59  # LibreOffice sets formulas wider, and cuts off what passes the cell
# In Word such a number is text, since a formula would be larger than the numbers beside it.
_POWER = re.compile(r"-?[\d.]+ \\times 10\^\{-?\d+\}")
_API = [1, 23]
# Pandoc leaves Typst's markup at the start of a cell, so each sign gets a backslash from us.
_PUNCTUATION = re.compile(f"[{re.escape(string.punctuation)}]")


def can_typeset() -> bool:
    return importlib.util.find_spec("pypandoc") is not None


def _node(kind: str, content: Any = None) -> dict[str, Any]:
    return {"t": kind} if content is None else {"t": kind, "c": content}


def _grid(
    rows: list[list[Any]], columns: list[tuple[str, float]], header: list[Any] | None, style: str
) -> Any:
    """A table of cells that are lists of blocks. A width of 0 is left to the reader's program."""

    def row(cells: list[Any]) -> Any:
        return [_PLAIN, [[_PLAIN, _node("AlignDefault"), 1, 1, cell] for cell in cells]]

    specs = [
        [_node(f"Align{side}"), _node("ColWidth", w) if w else _node("ColWidthDefault")]
        for side, w in columns
    ]
    head, body = [_PLAIN, [row(header)] if header else []], [[_PLAIN, 0, [], [*map(row, rows)]]]
    return _node(
        "Table", [["", [], [["custom-style", style]]], [None, []], specs, head, body, [_PLAIN, []]]
    )


def _for_word(tex: str) -> str:
    """LibreOffice takes a lone star or sign for a broken operator, and shrinks a raised prime."""
    tex = tex.replace("Ⓢ", "⊛")  # no font of Word or LibreOffice has the circled S
    tex = re.sub(r"(_\{(?:[^{}]|\{[^{}]*\})*\})\^\{\\prime\}", r"\\text{′}\1", tex)
    tex = re.sub(r"\^\{\*((?:\\prime)+)\}", r"^{*}\1", tex).replace("\\prime", "\\text{′}")
    tex = tex.replace("'", "\\text{′}").replace("\\mathrm", "\\text")
    tex = re.sub(r"(?<=\^\{)\*+", lambda stars: f"\\text{{{stars[0]}}}", tex)
    tex = re.sub(r"^(\\qquad)? ?\{\}", r"\1\\text{ }", tex)
    return tex.replace("\\qquad", "\\text{" + "\xa0" * 6 + "}")


def _for_word_text(text: Any) -> list[str | Math]:
    """With a full stop or comma inside the formula before it, or it might begin a line."""
    parts = list(parts_of(text))
    for index, (part, after) in enumerate(itertools.pairwise(parts)):
        is_formula = isinstance(part, Math) and not _POWER.fullmatch(part.tex)
        if is_formula and isinstance(after, str) and after.startswith((".", ",")):
            parts[index : index + 2] = Math(f"{part[0]}\\text{{{after[0]}}}"), after[1:]
    return parts


def _leads_in(blocks: Sequence[Block], index: int) -> bool:
    """Whether a paragraph belongs on one page with the equation, table or figure after it."""
    return index + 1 < len(blocks) and not isinstance(blocks[index + 1], Heading | Paragraph)


class _Tree:
    """Blocks as Pandoc's, for the format html, docx or typst."""

    def __init__(self, form: str) -> None:
        self.form = form

    def math(self, tex: str, display: bool = False) -> Any:
        if (
            self.form == "docx"
        ):  # LibreOffice drops what follows a bracket that its line leaves open
            tex = re.sub(r"\\big[lr]([()])", r"\\text{\1}", tex)
        tex = re.sub(r"\\big[lr]?(?![a-z])", "", tex)
        if self.form == "html":  # browsers stretch a bracket to the height of the whole line
            tex = re.sub(r"\\(left|right)(?![a-z])", "", tex)
        elif self.form == "docx":
            tex = _for_word(tex)
        return _node("Math", [_node("DisplayMath" if display else "InlineMath"), tex])

    def text(self, text: Any, display: bool = False) -> list[Any]:
        """Words, spaces and formulas."""
        found = []
        for part in _for_word_text(text) if self.form == "docx" else parts_of(text):
            if isinstance(part, Math) and self.form == "docx" and _POWER.fullmatch(part.tex):
                figures, power = part.tex.replace("-", "−").removesuffix("}").split(" \\times 10^{")
                raised = _node("Superscript", [_node("Str", power)])
                found += [_node("Str", f"{figures}\xa0×\xa010"), raised]
                continue
            if isinstance(part, Math):
                found.append(self.math(part.tex, display))
                continue
            if isinstance(part, Counted) and self.form == "docx":
                found.append(_node("RawInline", ["openxml", field_of(part)]))
                continue
            part = re.sub("[\ud800-\udfff\ufffe\uffff]", "?", printable(part))
            for word in re.findall(
                r"\s+|[^ \n]+",
                part.replace(", ", ",\xa0") if re.match(r"\(.{0,60}\)( |$)", part) else part,
            ):
                if word.isspace():
                    found.append(_node("Space"))
                elif self.form == "typst" and not is_number(text):
                    found.append(_node("RawInline", ["typst", _PUNCTUATION.sub(r"\\\g<0>", word)]))
                else:
                    found.append(_node("Str", word))
        return found

    def styled(self, style: str, inlines: list[Any]) -> list[Any]:
        """A paragraph of a Word style, an HTML class, or our Typst function of that name."""
        if self.form == "typst":
            return self.within(f"{style.lower()}-text", [_node("Plain", inlines)])
        keys = ["", [style.lower()], [["custom-style", style]]]
        return [_node("Div", [keys, [_node("Para", inlines)]])]

    def within(self, call: str, blocks: list[Any]) -> list[Any]:
        return [
            _node("RawBlock", ["typst", f"#{call}["]),
            *blocks,
            _node("RawBlock", ["typst", "]"]),
        ]

    def formulas(self, group: Sequence[Formula]) -> list[Any]:
        """Equations in a row, each with its number at the right."""
        rows = []
        for formula in group:
            own = Counted(formula.number, "equation", own=True)
            number = Rich("(", own, ")") if formula.number else ""
            own_lines = formula.lines(_WORD_LINE) if self.form == "docx" else formula.lines()
            lines = [self.math(line, display=self.form != "typst") for line in own_lines]
            if self.form == "typst":
                broken = [each for line in lines for each in (line, _node("LineBreak"))][:-1]
                rows.append(self.within(f'numbered("{number}")', [_node("Plain", broken)]))
            else:
                cell = [block for line in lines for block in self.styled("Equation", [line])]
                rows.append([cell, self.styled("EquationNumber", self.text(number))])
        if self.form == "typst":
            return [block for row in rows for block in row]
        return [_grid(rows, [("Left", 0.9), ("Right", 0.1)], None, "Equations")]

    def table(self, table: Table) -> list[Any]:
        """A table under its caption, in one piece if it is short."""
        lines, word = column_widths(table)[1], self.form == "docx"
        short = sum(lines) <= SHORT_TABLE
        sides = ["Right" if number else "Left" for number in numeric_columns(table)]

        def cells(row: Sequence[Any], kept: bool) -> list[Any]:
            texts = [
                self.text(each, display=word and len(parts_of(each)) == 1 and "\\frac" in str(each))
                for each in row
            ]
            if not word:
                return [[_node("Plain", each)] for each in texts]
            return [
                self.styled(f"Cell{side}{'Kept' if kept else ''}", each or [_node("Str", "\xa0")])
                for each, side in zip(texts, sides, strict=True)
            ]

        rows = [
            cells(row, short and (k < len(table.rows) - 1 or bool(table.note)))
            for k, row in enumerate(table.rows)
        ]
        shares = shares_in_word(table) if word else [0.0] * len(sides)
        blocks = [
            *self.styled("TableTitle", self.text(table.title)),
            _grid(
                rows, list(zip(sides, shares, strict=True)), cells(table.header, kept=True), "Table"
            ),
        ]
        if table.note or word:  # Word needs a paragraph to part it from what follows
            blocks += self.styled("TableNote", self.text(table.note or "\u200b"))
        return (
            self.within(
                f"block(breakable: {str(not short).lower()}, width: 100%, spacing: 1.6em)", blocks
            )
            if self.form == "typst"
            else blocks
        )

    def picture(self, picture: Picture) -> list[Any]:
        """A figure above its caption. Word gets a bitmap, which every version shows."""
        caption = self.styled("FigureTitle", self.text(picture.caption))
        if self.form == "typst":
            image = f'#align(center, image("{picture.name}.pdf", width: {picture.width:.0f}pt))'
            return self.within(
                "block(breakable: false, width: 100%, spacing: 1.6em)",
                [_node("RawBlock", ["typst", image]), *caption],
            )
        kind, media = ("png", "png") if self.form == "docx" else ("svg", "svg+xml")
        address = (
            f"data:image/{media};base64,{base64.b64encode(picture.source.to_bytes(kind)).decode()}"
        )
        size = ["", [], [["width", f"{picture.width / (72 if kind == 'png' else 60):.2f}in"]]]
        node = _node("Image", [size, self.text(picture.name), [address, ""]])
        return [*self.styled("Picture", [node]), *caption]

    def blocks(self, blocks: Sequence[Block]) -> Iterator[Any]:
        """Every block, with the equations that follow one another as one group."""
        for is_formula, group in itertools.groupby(
            enumerate(blocks), lambda each: isinstance(each[1], Formula)
        ):
            own: Any = list(group)
            if is_formula:
                yield from self.formulas([block for _, block in own])
                continue
            for index, block in own:
                match block:
                    case Heading(text, level):
                        yield _node(
                            "Header",
                            [
                                level - (self.form != "html"),
                                [f"part-{index}", [], []],
                                self.text(text),
                            ],
                        )
                    case Paragraph(text) if self.form != "html" and _leads_in(blocks, index):
                        yield from self.styled("LeadIn", self.text(text))
                    case Paragraph(text):
                        yield _node("Para", self.text(text))
                    case Items(texts):
                        numbering = [1, _node("Decimal"), _node("Period")]
                        items = [[_node("Plain", self.text(text))] for text in texts]
                        yield _node("OrderedList", [numbering, items])
                    case Picture():
                        yield from self.picture(block)
                    case _:
                        yield from self.table(block)


def _convert(form: str, title: str, blocks: Sequence[Block], *options: str) -> bytes:
    """What Pandoc makes of the blocks in this format."""
    tree = _Tree(form)
    meta = {"title": _node("MetaInlines", tree.text(title)), "lang": _node("MetaString", "en-GB")}
    document = {"pandoc-api-version": _API, "meta": meta, "blocks": list(tree.blocks(blocks))}
    command = [
        require("pypandoc", "report").get_pandoc_path(),
        "--sandbox",
        "--from=json",
        f"--to={form}",
        "--output=-",
        "--wrap=none",
        *options,
    ]
    done = subprocess.run(
        command, input=json.dumps(document).encode(), capture_output=True, check=False
    )
    # Pandoc only warns of a formula that it cannot set, and leaves its source in the document.
    if done.returncode or b"Could not convert TeX" in done.stderr:
        raise ModelError(
            f"Pandoc could not write the document: {done.stderr.decode(errors='replace')[:500]}"
        )
    return done.stdout


def to_fragment(blocks: Sequence[Block], *options: str, title: str = "") -> str:
    """HTML whose formulas are MathML and whose pictures are embedded, so nothing is fetched."""
    page = _convert("html", title, blocks, "--mathml", *options).decode()
    return page.replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")


def to_page(title: str, blocks: Sequence[Block]) -> str:
    template = f"--template={_TEMPLATES / 'page.html'}"
    return to_fragment(blocks, template, "--toc", "--toc-depth=2", title=title)


def to_word(title: str, blocks: Sequence[Block]) -> bytes:
    return restyled(_convert("docx", title, blocks, "--number-sections"))


def to_pdf(title: str, blocks: Sequence[Block]) -> bytes:
    typst = require("typst", "report")
    with tempfile.TemporaryDirectory() as folder:
        for picture in (each for each in blocks if isinstance(each, Picture)):
            Path(folder, f"{picture.name}.pdf").write_bytes(picture.source.to_bytes("pdf"))
        source = Path(folder, "paper.typ")
        source.write_bytes(
            _convert("typst", title, blocks, f"--template={_TEMPLATES / 'paper.typ'}")
        )
        return bytes(typst.compile(str(source), root=folder))
