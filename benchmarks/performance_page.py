"""Run the benchmarks that docs/performance.md names, and put their output into the page.

Give the names of some, such as `simulator`, to run only those.
"""

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_SECTION = re.compile(r"(<!-- benchmarks/(\w+)\.py -->\n).*?(<!-- end -->)", re.S)


def main(wanted: list[str]) -> None:
    names = [found[2] for found in _SECTION.finditer(PAGE.read_text("utf-8"))]
    if unknown := set(wanted) - set(names):
        sys.exit(f"the page has no {', '.join(unknown)}; choose from {', '.join(names)}")
    for name in wanted or names:
        script = Path(__file__).with_name(f"{name}.py")
        output = subprocess.check_output([sys.executable, script], text=True).strip()
        page = PAGE.read_text("utf-8")
        found = next(each for each in _SECTION.finditer(page) if each[2] == name)
        PAGE.write_text(f"{page[: found.end(1)]}\n{output}\n\n{page[found.start(3) :]}", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
