"""Archives and XML are read in place, within limits."""

import gzip
import io
import tracemalloc
import zipfile

import pytest

import glucoloop
from glucoloop.data.readers import archives

ROWS = b"time,glucose_mgdl\n2024-03-20 08:00,170\n2024-03-20 08:05,175\n"


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def nested(depth):
    return zipped({"a.zip": nested(depth - 1)} if depth > 1 else {"a.csv": ROWS})


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(ROWS),
        nested(archives.MAX_NESTING),
        zipped({"../out/a.csv": ROWS, "__MACOSX/._a.csv": b"\0", "scan.pdf": b"%PDF"}),
    ],
    ids=["gzip", "nested", "strays"],
)
def test_an_archive_is_read_without_a_trace_on_disk(write, tmp_path, content):
    path = write(content, "in/export.zip")
    assert glucoloop.read(path)["cgm_mgdl"].tolist() == [170, 175]
    assert sorted(tmp_path.rglob("*")) == [path.parent, path]


REFUSALS = {
    "3 archives": lambda: nested(archives.MAX_NESTING + 1),
    "10,000 files": lambda: zipped(dict.fromkeys(map(str, range(archives.MAX_FILES + 1)), b"")),
    "200 times its size": lambda: zipped({"a.csv": ROWS + b"\n" * 21_000_000}),
    "limit of 200 times": lambda: gzip.compress(ROWS + b"\n" * 21_000_000),
    "damaged or cut short": lambda: nested(1)[:-30],
    "100 deep": lambda: b"<HealthData>" + b"<a>" * 101,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_past_a_limit_it_is_refused(write, cause):
    with pytest.raises(glucoloop.InputError, match=cause):
        glucoloop.read(write(REFUSALS[cause](), "export.zip"))


def test_the_unpacked_size_counts_all_members(write, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 2 * len(ROWS) - 1)
    with pytest.raises(glucoloop.InputError, match="unpacks to over the limit"):
        glucoloop.read(write(zipped({"a.csv": ROWS, "b.csv": ROWS})))


def test_xml_is_never_held_whole(write, cases):
    other = f'<Record type="HKQuantityTypeIdentifierHeartRate" device="{"x" * 2000}"/>\n'
    text = (cases / "apple-health.xml").read_text().replace("</Health", other * 8000 + "</Health")
    path = write(zipped({"apple_health_export/export.xml": text}))
    glucoloop.read(cases / "apple-health.xml")  # so that no import of a module is measured
    tracemalloc.start()
    record = glucoloop.read(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert record["cgm_mgdl"].count() == 13
    assert peak_bytes < len(text) / 4
