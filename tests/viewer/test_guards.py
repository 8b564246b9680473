"""Who may ask the server, and for what."""

import json
import socket
import zipfile
from pathlib import Path

import numpy as np
import pytest

import tractwise as tw
from viewing import Client, ball


def test_the_token_is_needed_for_everything(client):
    assert client.send("GET", f"/?token={client.token}")[0] == 200
    wrong = client.token[:-1] + "é".encode().hex()
    for path in (
        "/",
        "/?token=",
        f"/?token={wrong}",
        "/?token=%ff",
        "/static/main.js",
        f"/{wrong}/",
    ):
        status, answer = client.send("GET", path)
        assert status == 403
        assert client.token.encode() not in answer
    for path in ("/api/overview", f"/{wrong}/api/overview", "//api/overview"):
        assert client.send("POST", path, "{}")[0] == 403


@pytest.mark.parametrize(
    "header",
    [
        {"Host": "viewer.invalid"},
        {"Host": "127.0.0.1.invalid"},
        {"Host": "viewer.invalid", "Origin": "http://viewer.invalid"},
        {"Origin": "http://viewer.invalid"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused_even_with_the_token(client, header):
    path = f"/{client.token}/api/overview"
    assert client.send("POST", path, "{}", {"Origin": f"http://127.0.0.1:{client.port}"})[0] == 200
    assert client.send("POST", path, "{}", header)[0] == 403
    assert client.send("GET", f"/?token={client.token}", None, header)[0] == 403


def test_it_listens_on_loopback_only(serve, monkeypatch):
    listeners, create = [], socket.create_server
    monkeypatch.setattr(
        socket, "create_server", lambda *a: listeners.append(create(*a)) or listeners[0]
    )
    serve()
    assert listeners[0].getsockname()[0] == "127.0.0.1"


def test_a_file_that_was_not_opened_is_not_served(client, bars):
    other = bars.parent / "dwi.nii.gz"
    for name in (str(other), "../dwi.nii.gz", "../dwi", "dwi", "scan"):
        client.ask("volume", {"map": name}, 404)
        client.ask("export", {"kind": "map", "map": name}, 404)
        client.ask("mask", {"map": name}, 404)
        client.ask("mask-voxels", {"kind": "mask", "asset": name, "name": ""}, 400)
    client.edit(source=str(bars / "tracts.tck"))
    client.ask("export", {"kind": "bundle", "bundle": client.bundles[0]["id"]}, 404)
    for path in ("static/../_app.py", "static/..%2f_app.py", "static/index.html", str(other)):
        assert client.send("GET", f"/{client.token}/{path}")[0] == 404


def test_an_uploaded_file_cannot_bring_another_with_it(client, bars):
    other = bars.parent / "dwi.nii.gz"
    header = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4 4 4\nencoding: raw\nspacings: 1 1 1\n"
    client.ask("upload?name=a.nrrd", f"{header}data file: {other}\n\n".encode(), 400)
    with zipfile.ZipFile("a.tws", "w") as archive:
        archive.writestr("workspace.json", json.dumps({"format_version": 1, "files": [str(other)]}))
        archive.writestr("../../escaped", "")
    client.ask("upload?name=../../a.tws", Path("a.tws").read_bytes())
    assert not client.ask("overview")["hasScan"]
    assert not list(Path().rglob("escaped"))
    assert list(Path().rglob("a.tws")) == [Path("a.tws")]


def test_an_oversized_body_is_refused_and_changes_nothing(client, monkeypatch):
    monkeypatch.setattr("tractwise.viewer._app.LARGEST_JSON", 5000)
    monkeypatch.setattr("tractwise.viewer._app.LARGEST_FILE", 5000)
    client.edit(steps=[ball((0, 0, 0), 5)])
    kept = sorted(Path("state").rglob("*"))
    for route in ("edit", "upload?name=a.nii"):
        path = f"/{client.token}/api/{route}"
        assert client.send("POST", path, b"", {"Content-Length": str(10**12)})[0] == 413
        assert client.send("POST", path, iter([b" " * 6000]))[0] == 413  # of no stated length
    assert sorted(Path("state").rglob("*")) == kept
    assert len(client.bundles[0]["steps"]) == 1


@pytest.mark.parametrize(
    ("region", "reason"),
    [
        ({"kind": "sphere", "center": [0, 0, 0], "radius": -1}, "radius"),
        ({"kind": "sphere", "center": [0, 0], "radius": 1}, "length 3"),
        ({"kind": "polygon", "points": [[0, 0, 1], [9, 9, 1]]}, "3 corners"),
        ({"kind": "oval", "points": [[0, 0, 0], [9, 9, 9]]}, "one slice"),
        ({"kind": "oval", "points": [[-0.2, -0.2, 1], [0.2, 0.2, 1]]}, "No voxel"),
        ({"kind": "mask", "asset": "0" * 16 + ".nii.gz", "name": "gone"}, "gone"),
        ({"kind": "star"}, "star"),
    ],
)
def test_a_bad_region_is_named_and_not_kept(client, region, reason):
    status = 404 if region["kind"] == "mask" else 400
    assert reason in client.edit(status, steps=[{"operation": "and", "region": region}])["error"]
    assert client.bundles[0]["steps"] == []


def test_a_name_is_no_formula_in_a_table_and_no_code_in_the_command(client):
    client.edit(name="=1+1; $(touch x) '-", steps=[ball((16, 0, 0), 5)])
    assert b"\n'=1+1; $(touch x)" in client.post("export", {"kind": "bundles"})
    assert client.summary()["command"].endswith(
        " 1_1_touch_x_selected.tck --and sphere:16.0,0.0,0.0,5.0"
    )


def test_a_map_in_another_space_is_refused(serve, bars):
    far = np.eye(4)
    far[0, 3] = 500
    tw.save(tw.Image(np.ones((4, 4, 4), dtype=np.float32), far), "far.nii")
    client = Client(serve(bars, "far.nii"))
    assert "another space" in client.ask("volume", {"map": "far"}, 400)["error"]
    assert "another space" in client.ask("mask", {"map": "far"}, 400)["error"]


def test_the_command_names_a_bad_file_or_a_taken_port(cli, client):
    Path("a.tck").write_text("no streamlines")
    assert "a.tck" in cli("view", "a.tck", code=2).err
    assert "missing does not exist" in cli("view", "missing", code=2).err
    assert "already in use" in cli("view", "--port", client.port, code=2).err
