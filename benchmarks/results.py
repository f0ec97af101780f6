"""Regenerate the measured tables of the manual.

In a page of docs/, what stands between `<!-- benchmarks/x.py ARGUMENTS -->` and `<!-- end -->` is
the output of that command, run from the repository's root. `$DATA` in an argument is the folder of
real data. Two blocks run at a time, but one that opens with `<!-- alone: benchmarks/x.py -->` has
the machine to itself, because it measures time or uses all cores.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
FINISHED = Path("build", "finished-results.txt")
_BLOCK = re.compile(
    r"^(?P<opening><!-- (?P<alone>alone: )?(?P<command>benchmarks/[^\n]*?) -->\n)"
    r"(?:(?!^<!-- ).)*^<!-- end -->",
    re.M | re.S,
)
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_writing = threading.Lock()


class Block(NamedTuple):
    page: Path
    command: str
    runs_alone: bool

    def __str__(self) -> str:
        return f"{self.page.name}: {self.command}"

    def is_named_by(self, name: str) -> bool:
        """By its page, its script or its whole command."""
        return name in (self.page.name, Path(self.command.split()[0]).name, self.command)


def blocks_of(root: Path) -> list[Block]:
    return [
        Block(page, found["command"], bool(found["alone"]))
        for page in sorted(root.glob("docs/*.md"))
        for found in _BLOCK.finditer(page.read_text("utf-8"))
    ]


def fill(block: Block, output: str) -> None:
    """The page is read anew, so that edits made during a long run are kept."""

    def filled(found: re.Match[str]) -> str:
        is_ours = found["command"] == block.command
        return f"{found['opening']}\n{output}\n\n<!-- end -->" if is_ours else found[0]

    draft = block.page.with_suffix(".draft")
    draft.write_text(_BLOCK.sub(filled, block.page.read_text("utf-8")), "utf-8")
    draft.replace(block.page)


def regenerate(block: Block, root: Path, data: Path | None) -> bool:
    """Whether the command succeeded. If not, the page keeps its old table."""
    arguments = [each.replace("$DATA", str(data)) for each in shlex.split(block.command)]
    started = time.monotonic()
    ran = subprocess.run(
        [sys.executable, *arguments],
        cwd=root,
        env=os.environ | {"PYTHONUTF8": "1"} | ({} if block.runs_alone else _ONE_THREAD),
        capture_output=True,
        encoding="utf-8",
    )
    if ran.returncode or not ran.stdout.strip():
        cause = "\n".join(ran.stderr.splitlines()[-20:]) if ran.returncode else "no output"
        print(f"FAILED {block}\n{cause}", file=sys.stderr)
        return False
    with _writing, (root / FINISHED).open("a", encoding="utf-8") as finished:
        fill(block, ran.stdout.strip())
        print(block, file=finished)
    print(f"wrote {block} ({(time.monotonic() - started) / 60:.1f} min)", file=sys.stderr)
    return True


def unfinished(blocks: list[Block], root: Path, *, resume: bool) -> list[Block]:
    """A fresh start forgets that these blocks were ever finished."""
    record = root / FINISHED
    record.parent.mkdir(exist_ok=True)
    finished = set(record.read_text("utf-8").splitlines()) if record.exists() else set()
    if not resume:
        finished -= set(map(str, blocks))
        record.write_text("".join(f"{line}\n" for line in sorted(finished)), "utf-8")
    return [each for each in blocks if str(each) not in finished]


def main(arguments: list[str] | None = None, root: Path = ROOT) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these pages (x.md), scripts or commands")
    parser.add_argument("--data", type=Path, help="the folder that holds azt1d/ and t1d-uom/")
    parser.add_argument("--resume", action="store_true", help="skip what the last run finished")
    parser.add_argument("--list", action="store_true", help="name the blocks, and run none")
    asked, blocks = parser.parse_args(arguments), blocks_of(root)
    for name in asked.names:
        if not any(each.is_named_by(name) for each in blocks):
            parser.error(f"no block belongs to {name!r}; --list shows them all")
    if asked.data and not asked.data.is_dir():
        parser.error(f"{asked.data} is not a folder")
    blocks = [b for b in blocks if not asked.names or any(map(b.is_named_by, asked.names))]
    if asked.list:
        print(*blocks, sep="\n")
        return 0
    blocks, data = unfinished(blocks, root, resume=asked.resume), asked.data
    for block in [each for each in blocks if "$DATA" in each.command and not data]:
        print(f"skipped {block}: it needs real data; give DATA=FOLDER or --data", file=sys.stderr)
        blocks.remove(block)

    def run(block: Block) -> bool:
        return regenerate(block, root, data and data.resolve())

    with ThreadPoolExecutor(2) as pool:
        succeeded = list(pool.map(run, [each for each in blocks if not each.runs_alone]))
    succeeded += [run(each) for each in blocks if each.runs_alone]
    return 0 if all(succeeded) else 1


if __name__ == "__main__":
    sys.exit(main())
