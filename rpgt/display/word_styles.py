"""A journal's look for the Word file that Pandoc writes: black serif type, ruled tables, A4."""

import io
import re
import zipfile

from rpgt.display.blocks import Counted

_FONT = '<w:rFonts w:ascii="Times New Roman" w:hAnsi="Times New Roman" w:cs="Times New Roman"/>'
_KEEP = "<w:keepNext/>"
_OFFICE = "http://schemas.openxmlformats.org"
_KINDS = ("equation", "table", "figure")
_FOOTER = (
    '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>'
    f'<w:ftr xmlns:w="{_OFFICE}/wordprocessingml/2006/main"><w:p><w:pPr>'
    '<w:pStyle w:val="Footer"/></w:pPr><w:fldSimple w:instr=" PAGE "><w:r><w:t>1</w:t></w:r>'
    "</w:fldSimple></w:p></w:ftr>"
)
_PAGE = (
    '<w:footerReference w:type="default" r:id="rIdFooter"/>'
    '<w:pgSz w:w="11906" w:h="16838"/><w:pgMar w:top="1418" w:right="1418" w:bottom="1418" '
    'w:left="1418" w:header="709" w:footer="709" w:gutter="0"/>'
)


def field_of(number: Counted) -> str:
    """A number that Word counts itself, under a bookmark; or a reference to that bookmark."""
    mark = 1_000_000 * (1 + _KINDS.index(number.kind)) + int(number)
    code = f"SEQ {number.kind.capitalize()} \\* ARABIC" if number.own else f"REF _Ref{mark} \\h"
    field = f'<w:fldSimple w:instr=" {code} "><w:r><w:t>{number}</w:t></w:r></w:fldSimple>'
    if not number.own:
        return field
    start = f'<w:bookmarkStart w:id="{mark}" w:name="_Ref{mark}"/>'
    return f'{start}{field}<w:bookmarkEnd w:id="{mark}"/>'


def _paragraph(
    name: str,
    points: float,
    space: tuple[int, int],
    side: str = "left",
    keep: bool = False,
    outline: int | None = None,
) -> str:
    """A style: its size, the points above and below it, and whether it stays with the next."""
    level = "" if outline is None else f'<w:outlineLvl w:val="{outline}"/>'
    bold = "<w:b/>" if name.startswith(("heading", "Title")) else ""
    identifier = name[0].upper() + name[1:].replace(" ", "")
    return (
        f'<w:style w:type="paragraph" w:styleId="{identifier}"><w:name w:val="{name}"/>'
        f'<w:basedOn w:val="Normal"/><w:qFormat/><w:pPr>{_KEEP if keep else ""}'
        f'<w:spacing w:before="{20 * space[0]}" w:after="{20 * space[1]}"/><w:jc w:val="{side}"/>'
        f'{level}</w:pPr><w:rPr>{_FONT}{bold}<w:sz w:val="{2 * points:.0f}"/></w:rPr></w:style>'
    )


def _table(name: str, ruled: bool) -> str:
    """A style of table: with three rules, or with none."""
    top, bottom = (
        f'<w:{edge} w:val="single" w:sz="8" w:color="000000"/>' for edge in ("top", "bottom")
    )
    margins = "".join(f'<w:{edge} w:w="70" w:type="dxa"/>' for edge in ("left", "right"))
    borders = f"<w:tblBorders>{top}{bottom}</w:tblBorders>" if ruled else ""
    rules = f"<w:tcPr><w:tcBorders>{top}{bottom}</w:tcBorders></w:tcPr>"
    header = f'<w:tblStylePr w:type="firstRow">{rules}</w:tblStylePr>'
    return (
        f'<w:style w:type="table" w:styleId="{name}"><w:name w:val="{name}"/><w:tblPr>'
        f'<w:jc w:val="center"/>{borders}<w:tblCellMar>{margins}</w:tblCellMar></w:tblPr>'
        f"{header if ruled else ''}</w:style>"
    )


_STYLES = [
    _paragraph("Title", 16, (0, 14), "center", keep=True),
    _paragraph("heading 1", 13, (16, 6), keep=True, outline=0),
    _paragraph("heading 2", 11, (12, 4), keep=True, outline=1),
    *(_paragraph(name, 11, (6, 6), "both") for name in ("Body Text", "First Paragraph")),
    _paragraph("LeadIn", 11, (6, 6), "both", keep=True),
    _paragraph("Compact", 11, (2, 2), "both"),
    _paragraph("footer", 10, (0, 0), "center"),
    _paragraph("Equation", 11, (2, 2)),
    _paragraph("EquationNumber", 11, (2, 2), "right"),
    _paragraph("TableTitle", 10, (10, 4), "center", keep=True),
    _paragraph("TableNote", 9, (2, 4), "center"),
    _paragraph("Picture", 11, (8, 2), "center", keep=True),
    _paragraph("FigureTitle", 10, (2, 10), "center"),
    *(
        _paragraph(f"Cell{side}{kept}", 10, (1, 1), side.lower(), bool(kept))
        for side in ("Left", "Right")
        for kept in ("", "Kept")
    ),
    _table("Table", ruled=True),
    _table("Equations", ruled=False),
]


def _with_styles(text: str) -> str:
    for style in _STYLES:
        identifier = re.findall(r'w:styleId="\w+"', style)[0]
        text = re.sub(rf"<w:style [^>]*{identifier}.*?</w:style>", "", text, flags=re.DOTALL)
    return text.replace("</w:styles>", "".join(_STYLES) + "</w:styles>")


def _with_layout(text: str) -> str:
    """Equations to the left, cells centred in height, and no row split between pages."""
    text = re.sub(r'<m:jc m:val="center"\s*/>', '<m:jc m:val="left"/>', text)
    text = re.sub(r"(<w:tblW [^>]*>)(\s*<w:jc [^>]*>)?", r'\1<w:jc w:val="center"/>', text)
    text = re.sub(r"<w:tcPr\s*/>", '<w:tcPr><w:vAlign w:val="center"/></w:tcPr>', text)
    text = re.sub(r"<w:tr>(?!\s*<w:trPr)", "<w:tr><w:trPr><w:cantSplit/></w:trPr>", text)
    return re.sub(
        r"<w:sectPr\s*/>|<w:sectPr>.*?</w:sectPr>",
        f"<w:sectPr>{_PAGE}</w:sectPr>",
        text,
        flags=re.DOTALL,
    )


def _with_footer_named(text: str) -> str:
    kind = f"{_OFFICE}/officeDocument/2006/relationships/footer"
    named = f'<Relationship Id="rIdFooter" Type="{kind}" Target="footer1.xml"/>'
    return text.replace("</Relationships>", f"{named}</Relationships>")


def _with_footer_typed(text: str) -> str:
    kind = "application/vnd.openxmlformats-officedocument.wordprocessingml.footer+xml"
    typed = f'<Override PartName="/word/footer1.xml" ContentType="{kind}"/>'
    return text.replace("</Types>", f"{typed}</Types>")


_CHANGES = {
    "word/styles.xml": _with_styles,
    "word/document.xml": _with_layout,
    "word/_rels/document.xml.rels": _with_footer_named,
    "[Content_Types].xml": _with_footer_typed,
}


def restyled(document: bytes) -> bytes:
    """With our styles and layout, and the page's number at its foot."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(document)) as old, zipfile.ZipFile(result, "w") as new:
        for item in old.infolist():
            change, data = _CHANGES.get(item.filename), old.read(item)
            new.writestr(item, change(data.decode()).encode() if change else data)
        new.writestr(zipfile.ZipInfo("word/footer1.xml"), _FOOTER)
    return result.getvalue()
