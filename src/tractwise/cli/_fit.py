"""tractwise fit."""

import tractwise as tw
from tractwise._runtime.findings import collect_findings
from tractwise.cli._command import Outcome, Shared, main_options
from tractwise.cli._options import (
    CorrectOptions,
    FitOptions,
    ModelOptions,
    OutputFolder,
    ScanOptions,
    Scans,
    Seed,
    fit_arguments,
)
from tractwise.cli._terminal import verdict_lines


@main_options("--output --series --mask --denoise --degibbs --correct --reverse --model --maps")
def fit(
    scans: Scans,
    output: OutputFolder,
    fitting: FitOptions,
    correcting: CorrectOptions,
    modeling: ModelOptions,
    source: ScanOptions,
    shared: Shared,
    seed: Seed = 0,
) -> Outcome:
    """Fit a scan, and write its mask, tensors and maps.

    It writes mask, tensor, s0, fa, md, ad, rd, v1 and color_fa as .nii.gz, with diffusivities in
    mm²/s. Any --model other than tensor adds odf (the ODF or FOD, as spherical harmonics), peaks
    and gfa.

    For example:

        tractwise fit dwi.nii.gz -o out
        tractwise fit dwi.nii.gz -o out --model csd --maps ra mode
    """
    options = fit_arguments(fitting, correcting, modeling, seed)
    with collect_findings() as findings:
        scan = source.load(scans)
        field = tw.workflows.fit(scan, output, force=shared.force, **options)
    tensors = field if isinstance(field, tw.TensorField) else field.tensors
    voxels = int(field.mask.data.sum())
    if tensors is None or tensors.fit is None:
        facts = {"output": output, "mask_voxels": voxels}
        return Outcome(facts, f"Wrote {output}: maps of {voxels:,} voxels.")
    rejected = int(tensors.fit.rejected.sum())
    counts = {
        key: getattr(tensors.fit, key) for key in ("invalid_signal", "non_positive", "failed")
    }
    summary = f"Wrote {output}: maps of {voxels:,} voxels, with {rejected} slice images left out."
    return Outcome(
        {"output": output, "mask_voxels": voxels, "rejected_slices": rejected, **counts},
        "\n".join([summary, *verdict_lines(findings)]),
    )
