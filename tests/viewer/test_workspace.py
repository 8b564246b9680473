"""What the server keeps, computes and exports."""

import io
import json
import shlex
import shutil
import threading
import zipfile
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest

import tractwise as tw
from helpers import ORDERS, stored_as
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import run_all, thread_count
from tractwise.viewer._volumes import page_volume
from viewing import Client, ball

BAR = 864
LEFT = ball((-16, 0, 0), 10)
TRACK = {"action": "track", "method": "streamline", "seeds_per_voxel": 1, "min_fa": 0.2}
TRACK |= {"max_angle": 45, "min_length": 10, "seeds": None}


def saved(client, name="study.tws"):
    Path(name).write_bytes(client.post("export", {"kind": "workspace"}))
    return name


def test_a_workspace_reopens_whole_on_another_machine(serve, bars, monkeypatch):
    shutil.copytree(bars, "out")
    client = Client(serve("out"))
    mask = client.ask("mask", {"map": "fa"})
    client.edit(name="Left", steps=[LEFT, {"operation": "and", "region": mask}])
    assert client.finish(**TRACK)["state"] == "done"
    client.post("look", {"layout": "coronal", "zoom": 2})
    file = saved(client)
    assert json.loads(zipfile.ZipFile(file).read("workspace.json"))["format_version"] == 2

    monkeypatch.setenv("XDG_STATE_HOME", str(Path("elsewhere").resolve()))
    again = Client(serve(file))
    assert again.bundles == client.bundles
    assert [again.summary(n)["count"] for n in (0, 1)] == [BAR, 2 * BAR]
    assert again.ask("overview")["look"]["layout"] == "coronal"

    Path("out").rename("moved")
    with pytest.raises(tw.TractwiseError, match="Name its new place"):
        serve(file)
    assert Client(serve("moved", file)).summary()["count"] == BAR


def test_a_workspace_of_format_1_opens(serve, bars):
    rectangle = {"kind": "rectangle", "points": [[-24, -4, 1], [0, 4, 1]]}
    steps = [{"operation": "and", "region": rectangle}, ball((16, 0, 0), 10, "or")]
    bundle = {"id": "a", "name": "Both", "source": "tracts.tck", "color": "#ff8000", "steps": steps}
    content = {"format_version": 1, "files": [str(bars)], "dissection": {"bundles": [bundle]}}
    with zipfile.ZipFile("old.tws", "w") as archive:
        archive.writestr("workspace.json", json.dumps(content))
    assert Client(serve("old.tws")).summary()["count"] == BAR / 6 + BAR


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ('{"format_version": 3, "novel": 1}', "version 3"),
        ('{"format_version": 1, "look": {"zoom": "much"}}', "zoom"),
        ('{"format_version": 1, "fit": "0123456789abcdef.nii.gz"}', "damaged"),
        ("{", "truncated"),
        (None, "not a zip"),
    ],
)
def test_a_bad_workspace_is_named(cli, content, reason):
    Path("bad.tws").write_text("words")
    if content:
        with zipfile.ZipFile("bad.tws", "w") as archive:
            archive.writestr("workspace.json", content)
    message = cli("view", "bad.tws", code=2).err
    assert "bad.tws" in message
    assert reason in message


def test_regions_are_not_put_on_another_brain(serve, client):
    client.edit(steps=[LEFT])
    tw.save(tw.Image(np.ones((5, 5, 5), dtype=np.float32), np.eye(4)), "other.nii")
    file = Path(saved(client))
    answer = Client(serve("other.nii")).ask("upload?name=study.tws", file.read_bytes(), 400)
    assert "does not belong" in answer["error"]


def test_a_damaged_autosave_is_set_aside(serve, bars):
    with tw.viewer.Viewer(bars) as viewer:
        Client(viewer).edit(steps=[LEFT])
    next(Path("state").rglob("workspace.json")).write_text("spoiled")
    assert "not restored" in Client(serve(bars)).ask("overview")["notices"][0]
    assert "spoiled" in [file.read_text() for file in Path("state").rglob("workspace.json")]


def test_two_pages_or_two_viewers_do_not_overwrite_each_other(serve, bars):
    with tw.viewer.Viewer(bars) as first, tw.viewer.Viewer(bars) as second:
        client = Client(first)
        stale = client.ask("overview")
        client.edit(steps=[LEFT])
        client.ask("edit", {key: stale[key] for key in ("revision", "dissection")}, 409)
        Client(second).edit(name="Other")
    assert Client(serve(bars)).summary()["count"] == BAR


def test_an_edit_stands_and_warns_when_it_cannot_be_kept(client, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert "No space" in client.edit(steps=[LEFT])["unsaved"]
    assert client.summary()["count"] == BAR


def test_starting_over_can_be_undone(client):
    client.edit(steps=[LEFT])
    client.post("start-over")
    assert client.summary()["count"] == 2 * BAR
    client.post("undo")
    assert client.summary()["count"] == BAR


def test_the_command_repeats_a_dissection_of_computed_streamlines(client, cli):
    client.finish(**{**TRACK, "seeds": LEFT["region"]})
    source = client.bundles[1]["source"]
    client.edit(source=source, steps=[ball((-19, 0, 1), 1.5)])
    regions = client.post("export", {"kind": "regions", "bundle": client.bundles[0]["id"]})
    zipfile.ZipFile(io.BytesIO(regions)).extractall()
    found = json.loads(cli(*shlex.split(Path("select.sh").read_text())[1:], "--json").out)
    assert found["count"] == client.summary()["count"] == 10  # seeds of that row within 10 mm


@pytest.mark.parametrize("ending", ["tck", "trk", "trx", "vtk"])
def test_a_bundle_is_exported_whole(client, ending):
    client.edit(steps=[LEFT], color="#ff8000")
    asked = {"kind": "bundle", "bundle": client.bundles[0]["id"], "format": ending}
    Path(f"left.{ending}").write_bytes(client.post("export", asked))
    left = tw.load_tractogram(f"left.{ending}")
    assert len(left) == BAR
    assert left.bounds[:, 0] == pytest.approx([-21, -11], abs=1e-3)


def test_the_table_of_bundles_has_the_tensors_values(client):
    client.edit(steps=[LEFT])
    row = pd.read_csv(io.BytesIO(client.post("export", {"kind": "bundles"}))).iloc[0]
    assert row["count"] == BAR
    assert [row.fa, row.ad, row.rd] == pytest.approx([0.799, 1.7e-3, 0.3e-3], rel=0.04)


def test_each_group_of_a_trx_is_a_bundle_and_streamlines_open_alone(serve, bars):
    lines = tw.load_tractogram(bars / "tracts.tck")
    left = np.flatnonzero(lines.points[lines.offsets[:-1], 0] < 0)
    parts = lines[left].named("left", color=(1, 2, 3)), lines[:10].named("few")
    tw.save(replace(tw.Tractogram.concatenate(parts), grid=None), "both.trx")
    client = Client(serve("both.trx"))
    assert [(b["name"], client.summary(n)["count"]) for n, b in enumerate(client.bundles)] in (
        [("left", BAR), ("few", 10)],
        [("few", 10), ("left", BAR)],
    )
    assert "#010203" in [bundle["color"] for bundle in client.bundles]
    assert client.ask("overview")["maps"] == ["streamline density"]


def test_the_masks_of_bundles_come_after_the_maps(serve, bars):
    shutil.copytree(bars, "out")
    shutil.copy("out/mask.nii.gz", "out/arcuate_left_mask.nii.gz")
    maps = Client(serve("out")).ask("overview")["maps"]
    assert maps[-1] == "arcuate_left_mask" and "md" in maps


def test_a_job_shows_progress_and_a_cancelled_one_changes_nothing(client, monkeypatch):
    halfway, go_on, ended = threading.Event(), threading.Event(), threading.Event()

    def track(*_, **__):
        try:
            report_progress("Tracking", 0.5)
            halfway.set()
            go_on.wait(60)
            report_progress("Tracking", 0.6)
        except Exception:
            ended.set()
            raise

    monkeypatch.setattr("tractwise.tracking.tracker.track", track)
    client.ask("start", TRACK)
    assert halfway.wait(60)
    assert client.ask("job")["done"] == 0.5
    assert "Another job" in client.ask("start", TRACK, 400)["error"]
    client.post("cancel")
    go_on.set()
    assert ended.wait(60)
    assert client.ask("job")["state"] == "cancelled"
    assert len(client.bundles) == 1


def test_cancel_stops_work_that_reports_no_progress(client, monkeypatch):
    begun, go_on, ended, done = threading.Event(), threading.Event(), threading.Event(), []

    def block(number):
        begun.set()
        go_on.wait(60)
        done.append(number)

    def track(*_, **__):
        try:
            run_all(lambda _: run_all(block, range(100)), range(100))
        finally:
            ended.set()

    monkeypatch.setattr("tractwise.tracking.tracker.track", track)
    client.ask("start", TRACK)
    assert begun.wait(60)
    client.post("cancel")
    go_on.set()
    assert ended.wait(60) and len(done) <= thread_count()


def test_a_failed_job_names_the_cause(client):
    assert "min_fa" in client.finish(**{**TRACK, "min_fa": 7})["message"]


def test_repeats_are_summed_up_without_rejected_slices(serve, bars):
    scan = tw.load_scan(bars.parent / "dwi.nii.gz")
    scan.data[..., 1], scan.data[..., 13] = 100, 110
    tw.save(scan.with_rejected([(13, 2)]), "dwi.nii.gz")
    client = Client(serve("dwi.nii.gz"))
    mean, sd = (
        nibabel.Nifti1Image.from_bytes(
            client.post("volume", {"map": name, "volume": 13})
        ).get_fdata()
        for name in ("mean of repeats", "SD of repeats")
    )
    assert mean[0, 0, 1:3].tolist() == [105, 100]
    assert sd[0, 0, 1:3] == pytest.approx([np.sqrt(50), 0])


@pytest.mark.parametrize("order", ORDERS, ids=str)
def test_the_page_gets_the_same_voxels_for_every_storage_order(rng, order):
    image = tw.Image(rng.random((3, 4, 5), dtype=np.float32), np.diag([1.0, 2, 3, 1]))
    stored = stored_as(image, order)
    sent = nibabel.Nifti1Image.from_bytes(page_volume(stored, stored.grid)[0])
    assert np.array_equal(sent.get_fdata(), image.data)
