"""Bytes to text, in any usual encoding."""

import re
from pathlib import Path

from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.table import ForeignFileError
from glucoloop.data.toml import unicode_encoding
from glucoloop.errors import InputError

_HEAD_CHARS = 4096


def read_text(path: Path, encoding: str | None, notes: Notes | None = None) -> str:
    content = path.read_bytes()
    unicode = unicode_encoding(content)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", content[:_HEAD_CHARS])
    try:
        text = content.decode(encoding or unicode)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
    except UnicodeError:
        if encoding or unicode != "utf-8":
            raise ForeignFileError(
                f"{path} is cut short or is not {encoding or unicode} text; save it as UTF-8"
            ) from None
        legacy = declared[1].decode() if declared else "cp1252"
        text = _decode_legacy(content, legacy)
        if notes:
            notes.say("converted", f"the text from {legacy}; --encoding overrides this")
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:_HEAD_CHARS]):
        raise ForeignFileError(f"{path} is not text; export the data as CSV, JSON, XML or xlsx")
    # DOS ended a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


def _decode_legacy(content: bytes, encoding: str) -> str:
    """Digits and separators are alike in all code pages, so a wrong one changes no number."""
    try:
        return content.decode(encoding, errors="replace").removeprefix("ï»¿")
    except (LookupError, UnicodeError):
        return content.decode("cp1252", errors="replace")
