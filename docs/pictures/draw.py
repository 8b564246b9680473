"""Draw the manual's pictures: ``python draw.py SAMPLES``, the folder of the sample scans."""

import io
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import tractwise as tw
from tractwise.figures._streamlines import streamline_picture
from tractwise.figures.bundles import bundles_picture
from tractwise.figures.slices import mosaic, tight_bounds
from tractwise.figures.views import write

HERE = Path(__file__).parent
ENDS = [
    [((10, -17, -22), 7), ((22, -28, 55), 10)],
    [((-42, 5, 24), 9), ((-46, -42, -2), 9)],
    [((-17, -72, 10), 9), ((19, -70, 10), 9)],
]


def chain(scan: tw.Scan, mask: tw.Image) -> None:
    """Draw a noisy scan as it is, and through all four stages."""
    noisy, bounds = tw.simulate.add_noise(scan, 12_000), tight_bounds(mask)
    level = np.column_stack([bounds[:, :2], (17, 19)])
    sheet = Image.new("RGB", (1200, 800))
    for row, label in enumerate(("Noisy", "Denoised, sigmoid, Bayesian")):
        field = tw.fit_tensors(tw.denoise(noisy, method="anisotropic") if row else noisy, mask=mask)
        tracts = tw.track(
            field, **({"method": "bayesian", "interpolation": "sigmoid"} if row else {})
        )
        numbers = tw.cluster(tracts).streamline_data["bundle"]
        colors = np.random.default_rng(1).uniform(0.2, 1, (numbers.max() + 1, 3))[numbers]
        long = (numbers > 0) & (tracts.lengths > 60)
        tile = mosaic(field.color_fa, level, count=1, columns=1, width=296, window=(0, 0.7))
        sheet.paste(tile, (52, 400 * row))
        sheet.paste(streamline_picture(tracts, bounds, slab=12), (400, 400 * row))
        sheet.paste(
            streamline_picture(tracts[long], bounds, plane="sagittal", colors=colors[long]),
            (800, 400 * row),
        )
        write(sheet, (1194, 400 * row + 394), label, "rd")
    sheet.save(HERE / "chain.jpg", quality=85)


def routes(field: tw.TensorField) -> None:
    """Draw three tracts, each found from two spheres."""
    found = [tw.connect(field, [tw.Sphere(*end) for end in ends]).routes[0].tracts for ends in ENDS]
    bundles_picture(found, field.fa).save(HERE / "routes.jpg", quality=85)


def cingulum(field: tw.TensorField) -> None:
    """Draw the cingulum as it is segmented from one fiber, over color FA."""
    atlas = tw.load_atlas().only("cingulum_left")
    fiber = tw.fit_atlas(field, atlas)["cingulum_left"].tracts
    mask = tw.segment(field, fiber=fiber).mask
    outline, bounds = tw.Image(mask.data.view(np.uint8), mask.affine), tight_bounds(mask)
    side = bounds + np.array([(7, -15, -15), (-1, 15, 15)])
    across = bounds + np.array([(-20, 15, -8), (30, -15, 8)])
    drawn = partial(
        mosaic, field.color_fa, window=(0, 0.7), outline=outline, outline_color=(255, 255, 255)
    )
    rows = drawn(side, plane="sagittal", count=3), drawn(across, plane="coronal", count=6)
    sheet = Image.new("RGB", (1200, rows[0].height + rows[1].height))
    sheet.paste(rows[0])
    sheet.paste(rows[1], (0, rows[0].height))
    sheet.save(HERE / "cingulum.jpg", quality=85)


def cord() -> None:
    """Draw the axon radius and fraction of a spinal cord beside its histology."""
    sys.path.append(str(HERE.parents[1] / "benchmarks"))
    from real_tissue import cord_maps

    figure = Figure((11, 3.4), layout="constrained")
    panels = iter(figure.subplots(1, 4))
    labels = {"radius": ("Radius, μm", 1, 3.5), "axon_fraction": ("Axon fraction", 0, 0.5)}
    for name, (label, low, high) in labels.items():
        for source, values in zip(("fitted", "histology"), cord_maps("2D", 1)[name], strict=True):
            panel = next(panels)
            shown = panel.imshow(values[7:55, 9:44], vmin=low, vmax=high)
            panel.set_title(f"{label}: {source}")
            panel.axis("off")
        figure.colorbar(shown, ax=panel)
    figure.savefig(HERE / "cord.png", dpi=90)


def atlas_fit(scan: Path) -> None:
    """Draw what `atlas fit` draws."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        command("fit", scan, "-o", "out", "--model", "csd")
        command("atlas", "fit", "out", "-o", "bundles", "--only", "[acou]*_left,forceps_*")
        Image.open("bundles/bundles.png").save(HERE / "atlas.jpg", quality=85)


def opening(scan: Path) -> None:
    """Draw the README's picture."""
    kinds = "arcuate", "corticospinal", "cingulum", "uncinate", "optic_radiation"
    names = [
        *(f"{x}_{side}" for x in kinds for side in ("left", "right")),
        "middle_cerebellar_peduncle",
    ]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        command("run", scan, "-o", "out", "--full")
        options = ["--view", "left,front,top", "--count", "500", "--size", "800"]
        command("render", "out", *(f"out/{x}.tck" for x in names), *options, "-o", "a.png")
        Image.open("a.png").save(HERE / "bundles.jpg", quality=85)


def viewer(scan: tw.Scan) -> None:
    """Dissect the left corticospinal tract with the mouse, and take a screenshot."""
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        os.environ["XDG_STATE_HOME"] = folder
        tw.run(scan, Path(folder, "out"), report=False)
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1280, "height": 760})
        with tw.viewer.Viewer(Path(folder, "out")) as served:
            page.goto(served.address)
            page.wait_for_selector("#curtain", state="hidden")
            box = page.locator("#stage").bounding_box()
            axial = np.array([box["x"] + box["width"] / 4, box["y"] + box["height"] * 3 / 4])
            for slices, start, end in (-12, (-28, -8), (-2, 35)), (12, (-44, -22), (-6, 20)):
                page.mouse.move(*axial)
                for _ in range(abs(slices)):
                    page.mouse.wheel(0, -100 * np.sign(slices).item())
                page.keyboard.press("o")
                page.mouse.move(*axial + start)
                page.mouse.down()
                page.mouse.move(*axial + end, steps=3)
                page.mouse.up()
                page.wait_for_timeout(3000)
            Image.open(io.BytesIO(page.screenshot())).save(HERE / "viewer.jpg", quality=88)


def tutorial(exam: Path) -> None:
    """Type the tutorial's commands, and keep its two pictures."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("exam").symlink_to(exam)
        for line in (HERE.parent / "tutorial.md").read_text(encoding="utf-8").splitlines():
            if line.startswith("tractwise ") and not line.startswith("tractwise view"):
                command(*shlex.split(line)[1:])
        Image.open("figure.png").convert("RGB").save(HERE / "tutorial-tract.jpg", quality=85)
        shutil.copy("cst.png", HERE / "tutorial-profile.png")


def command(*words: str | Path) -> None:
    """Run a command of Tractwise."""
    subprocess.run([sys.executable, "-m", "tractwise", *words], check=True)


if __name__ == "__main__":
    samples = Path(sys.argv[1]).resolve()
    brain = tw.load_scan(samples / "brain/dwi.nii.gz")
    tensors = tw.fit_tensors(brain)
    chain(brain, tensors.mask)
    routes(tensors)
    viewer(brain)
    opening(samples / "brain/dwi.nii.gz")
    os.environ["TRACTWISE_DATA"] = str(samples)
    cord()
    cingulum(tw.fit_tensors(tw.correct(brain)))
    atlas_fit(samples / "brain_ap_pa/dwi_PA.nii.gz")
    tutorial(samples / "exam")
