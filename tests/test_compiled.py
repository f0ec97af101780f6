from numba.core import caching

from glucoloop.compiled import compiled


def double(value):
    return 2 * value


def test_a_kernel_runs_where_no_folder_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert compiled(double)(21) == 42
