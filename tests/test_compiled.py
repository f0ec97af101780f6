import ast
from pathlib import Path

from numba.core import caching

import glucoloop
from glucoloop.compiled import compiled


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
