"""The viewer."""

import http.client
import json
import os
import shutil
import statistics
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

import tractwise as tw
from harness import BRAIN, HEAD, Cost, alone, apart, once, table, words

SOFTWARE_GL = "--use-angle=swiftshader --enable-unsafe-swiftshader --disable-background-networking"


def main():
    os.environ["XDG_STATE_HOME"] = str(Path("state").resolve())
    apart(write_inputs)
    table(HEAD, rows(), "viewer.csv")


def write_inputs():
    tw.run(BRAIN, "out", report=False)
    tw.save(tw.track(tw.load_field("out"), count=1_000_000), "million.tck")
    tw.save(tw.track("out", count=50_000), "fifty.tck")


def rows():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=SOFTWARE_GL.split()
        )
        seconds = [first_picture(browser) for _ in range(6)][1:]
    yield alone("From `view out` to the first picture", Cost(statistics.median(seconds), 0))
    with serving("million.tck", "out/fa.nii.gz") as address:
        yield from edits(address)
    for views in "left", "left,front,top":
        tubes = f"tractwise render out fifty.tck --view {views} -o tubes.png --force --quiet"
        seconds = statistics.median([once(words(tubes)).seconds for _ in range(4)][1:])
        yield alone(f"`render --view {views}`: 50,000 streamlines", Cost(seconds, 0))
    tiles = "tractwise render out --glyphs ellipsoids --plane axial --size 16384 --tiles -o tiles"
    yield alone("`render`: tiles of a 16,384-pixel slice of ellipsoids", once(words(tiles)))


@contextmanager
def serving(*paths):
    command = [*words("tractwise view --no-browser --quiet"), *paths]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.kill()


def first_picture(browser):
    with browser.new_context() as context:
        page, start = context.new_page(), time.perf_counter()
        with serving("out") as address:
            page.goto(address)
            page.wait_for_selector("#curtain", state="hidden")
            page.evaluate("new Promise(requestAnimationFrame)")
            return time.perf_counter() - start


def edits(address):
    """Time all that the page asks after an edit: the edit, the lines to draw, and the numbers."""
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.hostname, parts.port)

    def ask(route, **content):
        path = f"/{parts.query.removeprefix('token=')}/api/{route}"
        connection.request("POST", path, json.dumps(content))
        response = connection.getresponse()
        body = response.read()
        assert response.status == 200, body
        return body if route == "lines" else json.loads(body)

    state = ask("overview")
    bundle, (x, y, z) = state["dissection"]["bundles"][0], state["space"]["middle"]
    start = time.perf_counter()
    ask("summary", bundle=bundle["id"])
    ask("prepare", bundle=bundle["id"])
    yield alone("A million streamlines: reading and indexing", Cost(time.perf_counter() - start, 0))

    def step(operation, **region):
        return {"operation": operation, "region": region}

    def oval(n):
        return step("and", kind="oval", points=[[x - 40 + n, y - 20, z], [x - 5, y + 20, z]])

    def sphere(n):
        return step("and", kind="sphere", center=[x - 20, y - 10 + n, z + 35], radius=15)

    def midline(n):
        return step(
            "not", kind="rectangle", points=[[x + n, y - 99, z - 60], [x + n, y + 99, z + 70]]
        )

    def stroke(operation, n, closed=False):
        points = [[x - 60, y + n, z + 20], [x + 60, y + n, z + 30], [x, y + n, z + 50]]
        return step(
            operation, kind="stroke", points=points[: 2 + closed], toward=[0, 1, 0], closed=closed
        )

    def brush(n):
        dab = {"points": [[x - 30, y + n, z], [x - 10, y, z]], "toward": [0, 0, 1], "radius": 3}
        return step("and", kind="brush", dabs=[dab])

    for name, steps in {
        "one oval": lambda n: [oval(n)],
        "an oval and a 15 mm sphere": lambda n: [oval(n), sphere(n)],
        "those, and NOT a whole slice": lambda n: [oval(n), sphere(n), midline(n)],
        "NOT a whole slice alone": lambda n: [midline(n + 0.1)],
        "a brush": lambda n: [brush(n)],
        "ENDS in a 15 mm sphere": lambda n: [sphere(n) | {"operation": "ends"}],
        "a loop that selects": lambda n: [stroke("and", n, closed=True)],
        "a stroke across the brain that deletes": lambda n: [stroke("not", n)],
        "a stroke across the brain that cuts": lambda n: [stroke("trim", n)],
        "one oval, and that cut": lambda n: [oval(n), stroke("trim", n)],
    }.items():
        seconds = []
        for n in range(-5, 6):  # every region is new each time, so none is remembered
            bundle["steps"], start = steps(n + len(name) / 100), time.perf_counter()
            state = ask("edit", revision=state["revision"], dissection={"bundles": [bundle]})
            ask("lines", bundle=bundle["id"])
            count = ask("summary", bundle=bundle["id"])["count"]
            seconds.append(time.perf_counter() - start)
        work = f"An edit, {name}: {count:,} kept"
        yield alone(work, Cost(statistics.median(seconds), 0))
