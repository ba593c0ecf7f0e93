"""The one file that the workbench was opened on, and new ones beside it. It touches no others."""

import hashlib
import os
import re
import stat
import tempfile
from pathlib import Path

import rpgt
from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, holding_warnings, quoted
from rpgt.formats.text_files import read_bytes, read_text, write_text

_ENDINGS = (".yaml", ".yml")
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_PLAIN_NAME = re.compile(r'(?!\.)[^\x00-\x1f/\\:*?"<>|]{1,200}')
_NEW_MODEL = """\
# One unit that fails and is repaired. Change it into your own model.
parameters: {λ: 0.01, μ: 0.5}
up: [S0]
busy: [S1]
transitions:
  - S0 -> S1: λ
  - S1 -> S0: μ
"""


class ChangedOnDiskError(ModelError):
    """Saving would overwrite what another program, or another page, has written."""


def checked_text(text: object) -> str:
    if not isinstance(text, str):
        raise ModelError("the model's text is missing")
    if len(text) > limits.WORKBENCH_TEXT:
        raise LimitError(
            f"the workbench stops at {limits.WORKBENCH_TEXT:,} characters. The other commands "
            "take larger models."
        )
    return text


def _stamp(path: Path) -> str:
    """It changes with the file's content."""
    return hashlib.sha256(read_bytes(path)).hexdigest() if path.exists() else ""


def _as_yaml(path: Path) -> tuple[str, str]:
    """With the account of how it was read. JSON with a mistake is shown as it is, to be mended."""
    try:
        system = rpgt.load(path)
    except ModelError:
        if path.suffix.lower() != ".json":
            raise
        return read_text(path), ""
    with tempfile.TemporaryDirectory() as folder:
        rpgt.save(system, copy := Path(folder, "copy.yaml"))
        return read_text(copy), system.reading


def _is_read_only(path: Path) -> bool:
    """Replacing a file needs no right to write it, so that must be asked."""
    return path.exists() and not (path.stat().st_mode & _WRITABLE and os.access(path, os.W_OK))


class OpenedFile:
    """A file that is not YAML is shown as YAML, and is never written."""

    def __init__(self, path: Path | None) -> None:
        self._path = path and path.absolute()
        self._shown = {path.name if path else "": self._path}  # by their titles
        self._folder = self._path.parent if self._path else Path.cwd()
        self._own = {path.name} if path and path.suffix.lower() in _ENDINGS else set()
        if not self._folder.is_dir():
            raise ModelError(f"there is no folder {self._folder}")
        self.read()

    def read(self, title: str | None = None) -> dict[str, str]:
        """The `text`, the `name` to save it by, and a `notice` of how it was read.

        A page names the `title` that it has, since another may have gone on to a new file.
        """
        path = self._path if title is None else self._shown.get(title, self._path)
        text, name, stamp, notices = "", "", "", []
        with holding_warnings() as warnings:
            if path and path.name in self._own:
                name, stamp = path.name, _stamp(path)
                text = read_text(path) if stamp else _NEW_MODEL
                notices += [] if stamp else [f"There is no {name} yet. Saving makes it."]
            elif path:
                text, reading = _as_yaml(path)
                notices += [reading, f"{path.name} is shown as text, and stays as it is."]
        return {
            "key": str(path or self._folder),
            "title": path.name if path else "",
            "name": name,
            "text": checked_text(text),
            "stamp": stamp,
            "notice": " ".join([*notices, *warnings]).strip(),
        }

    def save(self, text: str, name: str, stamp: str | None) -> dict[str, str]:
        """Over an own file that still has this `stamp`; or with no stamp, as a new file."""
        if not _PLAIN_NAME.fullmatch(name) or not name.lower().endswith(_ENDINGS):
            raise ModelError(f"{quoted(name)} is not a plain file name that ends in .yaml")
        path, text = self._folder / name, checked_text(text)
        if stamp is None or name not in self._own:
            self._write_new(path, text)
        elif _is_read_only(path):
            raise ModelError(f"{name} is read-only. Use Save as.")
        elif path.exists() and _stamp(path) != stamp:
            raise ChangedOnDiskError(_stamp(path))
        else:
            is_windows_text = path.exists() and b"\r\n" in read_bytes(path).replace(b"\0", b"")
            write_text(path, text.replace("\n", "\r\n") if is_windows_text else text)
        self._path = self._shown[name] = path
        self._own.add(name)
        return self.read()

    @staticmethod
    def _write_new(path: Path, text: str) -> None:
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            raise ModelError(f"there is a file {path.name} already. Choose another name.") from None
        try:
            write_text(path, text)
        except BaseException:
            path.unlink()
            raise
