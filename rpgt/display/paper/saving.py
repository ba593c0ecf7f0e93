"""A document written to a file, in the format of its ending."""

import re
from collections.abc import Callable
from pathlib import Path

from rpgt.core.extras import require
from rpgt.display import latex, markdown, pandoc
from rpgt.display.blocks import Block, Heading, Picture
from rpgt.formats.text_files import FilePath, replacing, suffix_of, write_text

DOCUMENTS = (".docx", ".pdf", ".html", ".htm", ".tex", ".md")


def _write(path: Path, data: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def save_document(path: FilePath, title: str, write: Callable[[], list[Block]]) -> Path:
    """What can be refused is refused before the work of writing. Text has its figures beside it."""
    suffix, target = suffix_of(path, DOCUMENTS), Path(path)
    if not target.absolute().parent.is_dir():
        raise FileNotFoundError(2, "No such folder", str(target.parent))
    if suffix not in (".tex", ".md"):
        require("pypandoc", "report")
    if suffix == ".pdf":
        require("typst", "report")
    blocks = write()
    if suffix in (".docx", ".pdf"):
        _write(target, (pandoc.to_word if suffix == ".docx" else pandoc.to_pdf)(title, blocks))
    elif suffix in (".html", ".htm"):
        write_text(target, pandoc.to_page(title, blocks))
    else:
        folder = target.with_name(re.sub(r"[^A-Za-z0-9-]", "-", target.stem) + "-figures")
        kind = "pdf" if suffix == ".tex" else "png"
        pictures = {b.name: b.source.to_bytes(kind) for b in blocks if isinstance(b, Picture)}
        for name, data in pictures.items():
            folder.mkdir(exist_ok=True)
            _write(folder / f"{name}.{kind}", data)
        if suffix == ".tex":
            write_text(target, latex.to_article(title, blocks, f"{folder.name}/"))
        else:
            write_text(
                target, markdown.to_markdown([Heading(title, 1), *blocks], f"{folder.name}/")
            )
    return target
