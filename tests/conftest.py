import os
import signal

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import tractwise as tw
from helpers import sample
from tractwise.cli._main import _tune_memory, execute

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# As the command does: collecting garbage slows compiling, and fresh pages slow large arrays.
_tune_memory()

SLOWEST = ("test_page", "test_cohort", "test_global", "test_examples", "test_real_brains")


def pytest_collection_modifyitems(items):
    """Start the longest files first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.stem not in SLOWEST)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    tw.set_threads(None)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process, check its exit code, and return what it printed."""

    def run(*words, code=0):
        capsys.readouterr()
        found = execute([str(word) for word in words])
        printed = capsys.readouterr()
        assert found == code, printed.err
        return printed

    return run


@pytest.fixture(scope="session")
def brain():
    return tw.load_scan(sample("brain/dwi.nii.gz"))


@pytest.fixture(scope="session")
def brain_tensors(brain):
    return tw.fit_tensors(brain)


@pytest.fixture(scope="session")
def head():
    return tw.simulate.phantom("brain", snr=30)


@pytest.fixture(scope="session")
def ring():
    return tw.simulate.phantom("circle", snr=40)


@pytest.fixture
def ring_file(ring):
    tw.save(ring.scan, "dwi.nii.gz")
    return "dwi.nii.gz"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has the sample scans and every oracle, so a skip there hides that one is missing."""
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI: {report.longrepr[2]}"
    return report
