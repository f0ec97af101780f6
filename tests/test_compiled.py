import ast
import re
from pathlib import Path

import pytest
from numba.core import caching

import glucoloop
from glucoloop.runtime import compiled as compiling
from glucoloop.runtime.compiled import compiled


def double(value):
    return 2 * value


def test_a_kernel_runs_where_no_folder_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert compiled(double)(21) == 42


def test_no_kernel_holds_a_closure():
    kernels = [
        node
        for path in Path(glucoloop.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.FunctionDef)
        and {"compiled", "inlined"} & set(map(ast.unparse, node.decorator_list))
    ]
    closures = ast.comprehension | ast.Lambda | ast.FunctionDef
    assert len(kernels) > 50
    for kernel in kernels:
        inner = [each for each in ast.walk(kernel) if isinstance(each, closures)]
        assert inner == [kernel], kernel.name


@pytest.mark.parametrize(
    ("edited", "kernels"),
    [
        ("analysis/risk.py", "sim/agent.py"),
        ("data/glucose_levels.py", "controllers/adaptive/decision.py"),
        ("data/units.py", "controllers/zone_mpc.py"),
        ("learning/response.py", "controllers/adaptive/planner.py"),
    ],
)
def test_an_edit_to_what_a_kernel_imports_renames_its_machine_code(monkeypatch, edited, kernels):
    package, read_bytes = Path(glucoloop.__file__).parent, Path.read_bytes

    def name_after_editing(file):
        monkeypatch.setattr(
            Path, "read_bytes", lambda path: read_bytes(path) + b"#" * (path == package / file)
        )
        compiling._source_and_imports.cache_clear()
        return compiling._digest_with_imports.__wrapped__(package / kernels)

    assert name_after_editing(edited) != name_after_editing("nothing")
    assert name_after_editing("cli/main.py") == name_after_editing("nothing")


def test_modules_are_imported_in_the_one_form_that_the_cache_follows():
    for path in Path(glucoloop.__file__).parent.rglob("*.py"):
        assert not re.search(r"^\s*(import glucoloop\.|from \.)", path.read_text("utf-8"), re.M)
