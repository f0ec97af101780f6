import json
from pathlib import Path

import pytest

import glucoloop


@pytest.fixture(scope="session")
def cases():
    """The folder of small exports with invented values."""
    return Path(__file__).parent / "cases"


@pytest.fixture
def write(tmp_path):
    """Save text, bytes, or anything else as JSON; gives the path."""

    def save(content, name="data.txt"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def load(write):
    """Import one file's content; gives the record and the notes as one text."""

    def run(content, name="data.txt", **options):
        imported = glucoloop.import_files(write(content, name), **options)
        return imported.record, "\n".join(map(str, imported.notes))

    return run
