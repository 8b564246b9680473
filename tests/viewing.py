"""A viewer's page in Chromium, and its server without one."""

import http.client
import io
import json
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import PIL.Image
from playwright.sync_api import expect

# Records where the page writes each label, since they are pixels and not elements.
LABELS = """{
  const { fillText, reset } = CanvasRenderingContext2D.prototype;
  Object.assign(CanvasRenderingContext2D.prototype, {
    reset() { window.labels = []; reset.call(this); },
    fillText(...given) { window.labels.push(given); fillText.apply(this, given); },
  });
}"""


class Client:
    """Talks to the one server that a test started."""

    def __init__(self, viewer):
        address = urlsplit(viewer.address)
        self.port, self.token = address.port, address.query.removeprefix("token=")

    def send(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def post(self, route, content=None, status=200):
        body = content if isinstance(content, bytes) else json.dumps(content or {})
        found, answer = self.send("POST", f"/{self.token}/api/{route}", body)
        assert found == status, answer
        return answer

    def ask(self, route, content=None, status=200):
        return json.loads(self.post(route, content, status))

    @property
    def bundles(self):
        return self.ask("overview")["dissection"]["bundles"]

    def edit(self, status=200, **changes):
        """Change the first bundle."""
        state = self.ask("overview")
        state["dissection"]["bundles"][0].update(changes)
        return self.ask("edit", {key: state[key] for key in ("revision", "dissection")}, status)

    def summary(self, number=0):
        return self.ask("summary", {"bundle": self.bundles[number]["id"]})

    def finish(self, **action):
        job = self.ask("start", action)
        while job["state"] == "running":
            time.sleep(0.02)
            job = self.ask("job")
        return job


def ball(center, radius, operation="and"):
    region = {"kind": "sphere", "center": list(center), "radius": radius}
    return {"operation": operation, "region": region}


class Screen:
    """What a user sees and does. Places are pixels of the stage."""

    def __init__(self, page):
        self.page = page
        self.wait()

    def wait(self):
        self.page.wait_for_selector("#curtain", state="hidden")
        box = self.page.locator("#stage").bounding_box()
        self.corner = np.array([box["x"], box["y"]])
        self.size = np.array([box["width"], box["height"]])

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def click(self, *places):
        for place in places:
            self.page.mouse.click(*self.corner + place)

    def hover(self, place):
        self.page.mouse.move(*self.corner + place)

    def drag(self, start, end, button="left"):
        self.hover(start)
        self.page.mouse.down(button=button)
        self.page.mouse.move(*self.corner + end, steps=3)
        self.page.mouse.up(button=button)

    def count(self):
        self.page.wait_for_selector("#facts[aria-busy=false]")
        return int(self.page.inner_text("#count").replace(",", ""))

    def shows(self, text):
        expect(self.page.locator("body")).to_contain_text(text, timeout=60_000)

    def download(self, name):
        with self.page.expect_download() as download:
            self.press(name)
        download.value.save_as(download.value.suggested_filename)
        return download.value.suggested_filename

    def upload(self, name, file):
        with self.page.expect_file_chooser() as chooser:
            self.press(name)
        chooser.value.set_files(file)

    def pixels(self):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        shot = self.page.screenshot(clip=self.page.locator("#stage").bounding_box())
        return np.asarray(PIL.Image.open(io.BytesIO(shot)).convert("RGB")).astype(int)

    def until(self, holds):
        """Return the pixels once they meet a condition."""
        deadline = time.monotonic() + 30
        while not holds(pixels := self.pixels()):
            if time.monotonic() > deadline:
                self.page.screenshot(path="last.png")
                raise AssertionError(f"The picture never came: see {Path('last.png').resolve()}")
        return pixels

    def labels(self, text):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        return [np.array(at[1:3]) for at in self.page.evaluate("window.labels") if at[0] == text]


def where(marked):
    """The middle of some pixels, as x and y."""
    return np.argwhere(marked).mean(axis=0)[::-1] + 0.5


def mostly(pixels, channel):
    others = np.delete(pixels, channel, axis=2).max(axis=2)
    return (pixels[..., channel] > 120) & (pixels[..., channel] > 3 * others)
