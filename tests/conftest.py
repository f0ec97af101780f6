import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright

from glucoloop.cli.main import main
from glucoloop.controllers import BasalBolus
from glucoloop.controllers.oref.package import find_folder, find_node
from glucoloop.errors import InputError
from glucoloop.scenarios.presets import as_scenario
from glucoloop.trials import loop

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
# A shell starts background jobs with Ctrl-C ignored, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
QUIET_BROWSER = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


def pytest_runtest_setup(item):
    """Skip what runs oref where it cannot run, unless the variable says that it has to."""
    name = getattr(item, "callspec", None) and item.callspec.params.get("name")
    runs_oref = item.path.parent.name == "oref" or (isinstance(name, str) and name == "oref")
    if runs_oref and not os.environ.get("GLUCOLOOP_REQUIRE_OREF"):
        try:
            find_node(), find_folder()
        except InputError as error:
            pytest.skip(str(error))


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GLUCOLOOP_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which the project does not ship."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the public data sets in ../shared/data")
    return folder


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        stop = pytest.fail if os.environ.get("GLUCOLOOP_REQUIRE_BROWSER") else pytest.skip
        stop("needs Chromium on the PATH; on Debian, apt-get install chromium")
    expect.set_options(timeout=30_000)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET_BROWSER)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives (exit status, stdout, stderr)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def simulate():
    """The record of a scenario, under basal-bolus unless another controller class is given."""

    def run(scenario, patients="adults", days=14, seed=1, controller=BasalBolus):
        return loop.simulate(controller, as_scenario(scenario), patients, days=days, seed=seed)

    return run
