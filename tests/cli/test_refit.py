from pathlib import Path

import pytest

import tractwise as tw


@pytest.mark.parametrize("command", ["fit", "run --no-report"])
def test_a_folder_takes_back_its_own_mended_mask_and_slices(cli, command):
    made = tw.simulate.phantom("straight")
    tw.save(made.scan, "dwi.nii")
    tw.save(made.mask, "out/mask.nii.gz")
    line = f"{command} dwi.nii -o out --force --mask".split()
    assert "is an input" in cli(*line, "out/mask.nii.gz", code=2).err  # not yet its own
    tw.save(made.mask, "mask.nii")
    cli(*line, "mask.nii")

    mended = made.mask.data.copy()
    mended[: mended.shape[0] // 2] = False
    tw.save(tw.Image(mended, made.mask.affine), "out/mask.nii.gz", force=True)
    Path("out/rejected_slices.csv").write_text("volume,slice\n3,2\n")
    cli(*line, "out/mask.nii.gz", "--rejected", "out/rejected_slices.csv")
    assert ((tw.load_image("out/md.nii.gz").data > 0) == mended).all()
    assert Path("out/rejected_slices.csv").read_text().split() == ["volume,slice", "3,2"]
