"""Tables as people save them, and the bad ones that must be named."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies

import tractwise as tw
from by_hand import BVALS, BVECS, DATA, LAS, WORLD, dtistudio_table, lines, nifti
from helpers import everywhere, files_under, prolate, scan_of
from tractwise.core import GradientError


def assert_standard(scan):
    np.testing.assert_allclose(scan.gradients.bvals, BVALS, rtol=1e-5)
    np.testing.assert_allclose(scan.gradients.directions, WORLD, atol=1e-9)


styles = strategies.fixed_dictionaries(
    {
        "separator": strategies.sampled_from([" ", "   ", "\t", ",", ", ", ";"]),
        "number": strategies.sampled_from(["{:.8g}", "{:.7f}", "{:+.7E}", '"{:.8g}"']),
        "ending": strategies.sampled_from(["\n", "\r\n", "\r", " \n\n", " # note\n"]),
        "encoding": strategies.sampled_from(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]
        ),
        "top": strategies.sampled_from(["", "# s/mm²\n", "\n\n", "% made by hand\n"]),
    }
)


def write(name, rows, style, head="", start=""):
    texts = (
        style["separator"].join(map(style["number"].format, row)) for row in np.atleast_2d(rows)
    )
    body = "".join(start.format(n) + text + style["ending"] for n, text in enumerate(texts))
    Path(name).write_bytes((style["top"] + head + body).encode(style["encoding"]))


@given(styles, strategies.booleans(), strategies.booleans())
def test_every_style_of_every_table_is_the_same_table(style, turn_bvals, turn_bvecs):
    nifti(bvals=None)
    write("dwi.BVAL", BVALS[:, None] if turn_bvals else BVALS, style)
    write("dwi.BVEC", BVECS if turn_bvecs else BVECS.T, style)
    assert_standard(tw.load_scan("dwi.nii"))
    write("grad.txt", np.c_[WORLD, BVALS].T if turn_bvecs else np.c_[WORLD, BVALS], style)
    assert_standard(tw.load_scan("dwi.nii", grad="grad.txt"))
    write("grad.txt", np.c_[BVECS, BVALS * (1e6 if turn_bvals else 1)], style, "VERSION: BVECTOR\n")
    assert_standard(tw.load_scan("dwi.nii", grad="grad.txt"))
    write("grad.txt", BVECS * 1.414, style, start="{}: ")
    assert_standard(tw.load_scan("dwi.nii", grad="grad.txt", b_value=1000))


def test_decimal_commas_and_a_heading_from_a_spreadsheet():
    nifti()
    Path("dwi.bvec").write_text("x;y;z\n" + lines(BVECS, ";").replace(".", ",") + ";;\n")
    assert_standard(tw.load_scan("dwi.nii"))


def test_camino_b_follows_from_the_pulses():
    nifti(bvals=None)
    strength = np.sqrt(BVALS * 1e6 / (0.04 - 0.01)) / (2.67515e8 * 0.03)
    rows = np.c_[BVECS, strength, np.tile((0.04, 0.03, 0.09), (7, 1))]
    Path("dwi.scheme").write_text("VERSION: STEJSKALTANNER\n" + lines(rows))
    assert_standard(tw.load_scan("dwi.nii"))


def test_a_dtistudio_table_needs_its_b_and_skips_a_marked_volume():
    nifti(data=DATA[..., [*range(7), 0]], bvals=None)
    Path("table.txt").write_text(dtistudio_table([*BVECS, (100, 100, 100)]))
    assert_standard(tw.load_scan("dwi.nii", grad="table.txt", b_value=1000))
    with pytest.raises(GradientError, match="`b_value`"):
        tw.load_scan("dwi.nii", grad="table.txt")


@pytest.mark.parametrize(("b", "vector"), [(0, np.nan), (1.3, 0), (5, 0), (10, 0.577)])
def test_odd_b0_entries_are_b0s_and_no_nan_is_written(cli, b, vector):
    nifti(bvals=[b, *BVALS[1:]], bvecs=[[vector] * 3, *BVECS[1:]])
    cli("convert", "dwi.nii", "copy.nii")
    assert tw.load_scan("copy.nii").gradients.is_b0.tolist() == [True] + [False] * 6
    assert np.isfinite(np.loadtxt("copy.bvec")).all()


@pytest.mark.parametrize(
    ("bvals", "norms", "expected", "told"),
    [
        ([1000] * 3, [0.992, 1, 1.008], [1000] * 3, ""),
        ([1000] * 3, [0.5, 1, 1], [250, 1000, 1000], "scaled by its squared norm"),
        ([500, 1000, 4000], [0.354, 0.5, 1], [500, 1000, 4000], "b is kept"),
    ],
)
def test_vector_norms(caplog, bvals, norms, expected, told):
    nifti(bvals=[0, *bvals * 2], bvecs=BVECS * np.c_[[1, *norms * 2]])
    gradients = tw.load_scan("dwi.nii").gradients
    np.testing.assert_allclose(gradients.bvals, [0, *expected * 2])
    np.testing.assert_allclose(gradients.directions, WORLD, atol=1e-9)
    assert told in caplog.text and bool(told) == bool(caplog.text)


def test_norms_that_fit_no_reading_are_left_to_the_user(cli):
    nifti(bvecs=BVECS * np.c_[[1, 2, 2, 2, 3, 3, 3]])
    assert re.search("from 2 to 3.*--scale-b", cli("info", "dwi.nii", code=2).err)
    assert json.loads(cli("info", "dwi.nii", "--json", "--scale-b").out)["shells"] == [
        0,
        4000,
        9000,
    ]
    assert json.loads(cli("info", "dwi.nii", "--json", "--no-scale-b").out)["shells"] == [0, 1000]


def test_near_b_values_are_one_shell_but_fits_use_each():
    gradients = tw.Gradients(
        [0, *[995, 1005, 2485, 2510] * 3], tw.simulate.gradient_scheme(12).directions
    )
    made = scan_of(prolate(np.ones((2, 2, 2, 3))), LAS, gradients)
    scan = tw.load_scan(
        nifti(data=made.data, bvals=gradients.bvals, bvecs=gradients.directions * (-1, 1, 1))
    )
    assert [shell.b for shell in scan.gradients.shells] == [0, 1000, 2497.5]
    np.testing.assert_allclose(tw.fit_tensors(scan, mask=everywhere(scan)).ad, 1.7e-3, rtol=1e-5)


def test_series_of_only_b0_volumes_load():
    assert tw.load_scan(nifti("one.nii", DATA[..., 0], [0], [(0, 0, 0)])).shape == (4, 3, 2, 1)
    assert tw.load_scan(nifti("two.nii", DATA[..., :2], [0, 0], np.zeros((2, 3)))).shape[3] == 2


def test_a_trace_volume_is_left_out_and_named(caplog):
    order = [0, 1, 2, 0, 3, 4, 5, 6]
    scan = tw.load_scan(nifti(data=DATA[..., order], bvals=[0] + [1000] * 7, bvecs=BVECS[order]))
    assert_standard(scan)
    np.testing.assert_array_equal(scan.data, DATA)
    assert "volume 3" in caplog.text


def test_the_b0_threshold_can_be_raised(cli):
    nifti(data=DATA[..., ::-1], bvals=[100, *BVALS[1:]], bvecs=[(1, 0, 0), *BVECS[1:]])
    assert re.search(
        "lowest b is 100 .* 50 .*--b0-threshold", cli("fit", "dwi.nii", "-o", "a", code=2).err
    )
    cli("fit", "dwi.nii", "-o", "a", "--b0-threshold", 100)


@pytest.mark.parametrize(
    ("bvec", "options", "words"),
    [
        (
            lines(BVECS[:5].T),
            [],
            "dwi.nii has 7 volumes, dwi.bval has 7 b-values and dwi.bvec has 5",
        ),
        (lines(BVECS.T), ["--bvec", "dwi.bval"], "shape 1 x 7.*3 rows of 7.*both"),
        (
            lines(BVECS.T),
            ["--bvec", "dwi.bval", "--bval", "dwi.bvec"],
            "3 x 7.*one row of 7.*swapped",
        ),
        (lines(BVECS.T).replace("-0.6", "-O.6"), [], "dwi.bvec, line 1: '-O.6'"),
        (lines(BVECS[:3]) + "1 0\n", [], "dwi.bvec, line 4: 2 numbers"),
        (lines([*BVECS[:6], [np.nan] * 3]), [], "Volume 6 has b=1000"),
        (lines(0 * BVECS), [], "trace images"),
        (lines(BVECS) + "#DIV/0! 0 1", [], "line 8: '#DIV/0!'"),
        ("", [], "dwi.bvec is empty"),
        ("VERSION: 0\n1 2 3", ["--grad", "dwi.bvec"], "BVECTOR"),
        (
            dtistudio_table().replace("3:", "2:"),
            ["--grad", "dwi.bvec", "--b-value", "700"],
            "none twice",
        ),
    ],
)
def test_a_bad_table_is_named(cli, bvec, options, words):
    nifti()
    Path("dwi.bvec").write_text(bvec)
    before = files_under()
    assert re.search(words, cli("convert", "dwi.nii", "out.mif", *options, code=2).err)
    assert files_under() == before
