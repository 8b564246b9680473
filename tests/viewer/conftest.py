import shutil
from contextlib import ExitStack

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import tractwise as tw
from helpers import everywhere, prolate, scan_of
from viewing import LABELS, Client, Screen

# Only WebGL needs the emulated graphics card; to draw the whole page on it takes twice as long.
FLAGS = (
    "--use-angle=swiftshader-webgl --enable-unsafe-swiftshader --disable-gpu-compositing "
    "--disable-quic --disable-background-networking --disable-component-update --disable-sync"
)


@pytest.fixture(autouse=True)
def _own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture(scope="session")
def bars(tmp_path_factory):
    """Run's folder for two bars along y, at x = -16 and 16, with its scan beside it.

    Each is 6 by 6 voxels of 2 mm and 24 long, and holds a streamline per voxel: 864.
    """
    directions = np.zeros((30, 30, 12, 3))
    directions[[*range(4, 10), *range(20, 26)], 3:27, 3:9, 1] = 1
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = -29, -29, -11
    repeated = tw.simulate.gradient_scheme(12)[[*range(13), 1]]
    scan = scan_of(prolate(directions), affine, repeated)
    folder = tmp_path_factory.mktemp("bars")
    tw.save(scan, folder / "dwi.nii.gz")
    tw.run(folder / "dwi.nii.gz", folder / "out", mask=everywhere(scan), report=False)
    return folder / "out"


@pytest.fixture
def serve():
    with ExitStack() as viewers:
        yield lambda *paths, **options: viewers.enter_context(tw.viewer.Viewer(*paths, **options))


@pytest.fixture
def client(serve, bars):
    return Client(serve(bars))


@pytest.fixture(scope="package")
def context():
    """One window for all pages. Each server has a port of its own, so they share only cookies."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS.split())
        own = browser.new_context(viewport={"width": 1200, "height": 720})
        own.set_default_timeout(30_000)
        own.add_init_script(LABELS)
        own.new_page()  # keeps the window open
        yield own


@pytest.fixture
def visit(context):
    """Open an address. The page may raise no error, and ask nothing of any other server."""
    faults = []

    def open_page(address):
        page = context.new_page()
        own = address.partition("/?")[0] if address.startswith("http") else "file:"
        page.on("pageerror", faults.append)
        page.on("console", lambda m: "Security Policy" in m.text and faults.append(m.text))
        page.on("request", lambda r: r.url.startswith((own, "data:", "blob:")) or faults.append(r))
        page.goto(address)
        return page

    yield open_page
    for page in context.pages[1:]:
        page.close()
    context.clear_cookies()
    assert not faults


@pytest.fixture
def view(serve, visit):
    return lambda *paths: Screen(visit(serve(*paths).address))
