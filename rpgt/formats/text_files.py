"""Text in, whatever its encoding, and files out, whole or not at all."""

import codecs
import gzip
import io
import itertools
import os
import re
import secrets
import shutil
import stat
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, listing, warn

FilePath = str | os.PathLike[str]

PLAIN_ENDINGS = ("", ".txt", ".dat", ".out")  # which promise no format
_PIECE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: FilePath, most: int = limits.FILE_BYTES) -> bytes:
    """A file's content, unpacked if its name ends in .gz."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe or a device
        data = b"" if size > most else file.read(size or limits.FILE_BYTES + 1)
    if size > most or (not size and len(data) > limits.FILE_BYTES):
        raise LimitError(f"{path} is larger than the limit of {most // 10**6:,} MB")
    if Path(path).suffix.lower() != ".gz":
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            pieces = itertools.islice(iter(partial(packed.read, _PIECE), b""), most // _PIECE + 1)
            data = b"".join(pieces)
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"{path} cannot be unpacked: {error}") from None
    if len(data) > most:
        raise LimitError(f"{path} unpacks to more than the limit of {most // 10**6:,} MB")
    return _only_member(path, data) if data[257:262] == b"ustar" else data


def _only_member(path: FilePath, data: bytes) -> bytes:
    """The one file in a tar archive, which is how Storm packs a .gz."""
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            # macOS adds a file ._name beside each.
            files = [e for e in archive if e.isfile() and not Path(e.name).name.startswith("._")]
    except tarfile.TarError as error:
        raise ModelError(f"{path} cannot be unpacked: {error}") from None
    if len(files) != 1 or files[0].issparse():
        raise ModelError(f"{path} is an archive of {len(files)} files. Unpack it first.")
    return data[files[0].offset_data :][: files[0].size]


def read_text(path: FilePath, encoding: str | None = None, most: int = limits.FILE_BYTES) -> str:
    data = read_bytes(path, most)
    try:
        text = data.decode(encoding or _encoding(data, path))
    except (UnicodeError, LookupError) as error:
        raise ModelError(
            f"{path} cannot be read as text ({error}). Save it as UTF-8, or give its encoding."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(data: bytes, path: FilePath) -> str:
    """By the byte-order mark; else UTF-16 or UTF-8 if it can be; else a code page, and warn."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in (head := data[:400]):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
        return "utf-8"
    except UnicodeDecodeError as error:
        lossy = data.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", lossy)) > 3 * lossy.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise ModelError(
                f"{path} is UTF-8 but for a damaged character on line {line}"
            ) from None
    # Nothing marks a code page. Accented letters stand inside words; Greek symbols stand alone.
    letter = rb"[\xc0-\xd6\xd8-\xf6\xf8-\xfe]"
    alone = len(re.findall(rb"(?<![A-Za-z])" + letter + rb"(?![A-Za-z])", data))
    greek = 2 * alone > len(re.findall(letter, data))
    encoding, name = ("cp1253", "Greek") if greek else ("cp1252", "Western")
    warn(
        f"{path} is not UTF-8, and was read as Windows {name} ({encoding}). If its names look "
        "wrong, save it as UTF-8 or give its encoding."
    )
    return encoding


def kind_of_file(path: FilePath) -> str:
    """The ending that tells a file's format, which is not `.gz`."""
    return Path(os.fspath(path).lower().removesuffix(".gz")).suffix


def suffix_of(path: FilePath, known: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        raise ModelError(
            f"{path}: the file type {suffix!r} cannot be written here. Choose from "
            f"{listing(filter(None, known), len(known))}."
        )
    return suffix


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` only if all goes well."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(2, "No such folder", str(Path(path).parent))
    if target.exists() and not target.is_file():
        raise ModelError(f"{path} is not an ordinary file")
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    # No one may read it meanwhile who may not read the file that it replaces.
    mode = (
        stat.S_IMODE(target.stat().st_mode) | stat.S_IRUSR | stat.S_IWUSR
        if target.exists()
        else 0o666
    )
    temporary.touch(mode, exist_ok=False)
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
