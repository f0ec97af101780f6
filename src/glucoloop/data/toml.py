"""Read a TOML file, however a text editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from glucoloop.errors import InputError

MAX_TOML_BYTES = 1_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(content) > MAX_TOML_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TOML_BYTES:,} bytes for a TOML file")
    try:
        text = content.decode(unicode_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: unknown text encoding; save it as UTF-8") from None
    try:
        return tomllib.loads(re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff")))
    except (ValueError, RecursionError) as error:
        curly = "; replace curly quotes with straight ones" if re.search("[“”]", text) else ""
        spaces = "; replace no-break spaces with plain ones" if "\xa0" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}{curly}{spaces}") from None


def unicode_encoding(content: bytes) -> str:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 show; otherwise UTF-8."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if content[:1] == b"\0" else "utf-8"
