"""Bytes to text, in any usual encoding."""

import re
from pathlib import Path

from glucoloop.data.readers.notes import Notes
from glucoloop.data.readers.table import ForeignFileError
from glucoloop.data.toml import unicode_encoding
from glucoloop.errors import InputError

_HEAD_CHARS = 4096


def read_text(path: Path, encoding: str | None, notes: Notes | None = None) -> str:
    return decode(path, path.read_bytes(), encoding, notes)


def likely_encoding(start: bytes, chosen: str | None) -> str:
    """From a file's first bytes. Digits and separators are alike in UTF-8 and all code pages."""
    try:
        b" ".decode(chosen or "utf-8", "replace")
    except LookupError:
        raise InputError(f"unknown encoding {chosen!r}; try utf-8 or cp1252") from None
    return chosen or unicode_encoding(start)


def decode(path: Path, content: bytes, encoding: str | None, notes: Notes | None) -> str:
    unicode = unicode_encoding(content)
    try:
        text = content.decode(likely_encoding(content, encoding))
    except UnicodeError:
        if encoding or unicode != "utf-8":
            raise ForeignFileError(
                f"{path} is cut short or is not {encoding or unicode} text; save it as UTF-8"
            ) from None
        text = content.decode("cp1252", errors="replace").removeprefix("ï»¿")
        if notes:
            notes.say("converted", "the text from cp1252; --encoding overrides this")
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:_HEAD_CHARS]):
        raise ForeignFileError(f"{path} is not text; export the data as CSV, JSON, XML or xlsx")
    # DOS ended a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")
