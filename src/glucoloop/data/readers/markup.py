"""XML as a stream of elements, so that a file of gigabytes is never held whole."""

import io
import re
from collections.abc import Iterator
from xml.parsers import expat

from glucoloop.data.readers.archives import File
from glucoloop.errors import InputError

MAX_DEPTH = 100
MAX_TAG_CHARS = 10_000_000
_PIECE_CHARS = 1 << 18

# An element's depth, which is 1 for the root; its name; and its attributes.
Element = tuple[int, str, dict[str, str]]


def elements(file: File, encoding: str) -> Iterator[Element]:
    """In the order in which they open."""
    found: list[Element] = []
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise InputError(f"{file.path} nests XML over the limit of {MAX_DEPTH} deep")
        found.append((depth, tag, attributes))

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse_entities(*_: object) -> None:
        raise InputError(
            f"{file.path} declares XML entities, which are refused; remove its DOCTYPE"
        )

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = refuse_entities
    with file.opened() as stream, io.TextIOWrapper(stream, encoding, "replace") as text:
        piece = text.read(_PIECE_CHARS).lstrip("\ufeff").removeprefix("ï»¿").lstrip()
        if "<!ENTITY" not in piece:
            piece = _without_doctype(piece)
        unbroken_chars = 0
        try:
            while piece:
                # DOS ended a file with Ctrl-Z.
                parser.Parse(piece.rstrip("\x1a").encode(errors="replace"), False)
                unbroken_chars = 0 if found else unbroken_chars + len(piece)
                if unbroken_chars > MAX_TAG_CHARS:
                    limit = f"the limit of {MAX_TAG_CHARS:,} characters"
                    raise InputError(f"{file.path} has an XML element over {limit}")
                yield from found
                found.clear()
                piece = text.read(_PIECE_CHARS)
            parser.Parse(b"", True)
            yield from found
        except expat.ExpatError as error:
            raise InputError(
                f"{file.path} is damaged or cut short ({error}); export it again"
            ) from None


def _without_doctype(head: str) -> str:
    """Nothing in it is needed, and some versions of Apple Health write one that is malformed."""
    start, end = head.find("<!DOCTYPE"), re.search(r"\]>\s*(?=<\w)", head)
    if start < 0 or end is None or re.search(r"<\w", head[start : end.start()]):
        return head
    return head[:start] + "\n" * head.count("\n", start, end.end()) + head[end.end() :]
