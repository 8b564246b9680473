"""Multi-shell multi-tissue constrained spherical deconvolution (MSMT-CSD)."""

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.constrained import ConstrainedLeastSquares
from tractwise._numerics.harmonics.basis import sh_degrees, sh_sampling
from tractwise._runtime import papers
from tractwise._runtime.errors import GradientError, OptionError
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.gradients import Gradients
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.methods import MAX_SHELLS
from tractwise.models.odf._normalization import intensity_field
from tractwise.models.odf._response import response_rows, zonal
from tractwise.models.odf.tissue_responses import RESPONSE_LMAX, Responses, tissue_responses

RESPONSE_FILES = {name: f"{name}.txt" for name in ("response", "gm_response", "csf_response")}
_CONSTRAINTS = 300  # directions, in which the FOD may not be negative
_PENALTIES, _ITERATIONS = np.geomspace(0.02, 0.5, 4), 15
_STIFFNESS = 3.0  # of the isotropic tissues' constraints, which then converge as fast as the FOD's
_BLOCK = 128  # voxels, whose state stays in the processor's second cache
_MIN_CSF_DECAY = 1.3  # times the log decay of white matter
_MAX_RESPONSE_RATIO = 3.0


def msmt(
    masked: MaskedSignal,
    *,
    order: int | None,
    response: ArrayLike | None,
    gm_response: ArrayLike | None,
    csf_response: ArrayLike | None,
    normalize: bool,
) -> Solver:
    """Fit a white matter FOD, gray matter and CSF; with one weighted shell, no gray matter."""
    gradients, volumes = masked.scan.gradients, np.arange(masked.scan.shape[3])
    if len(masked.shells) > MAX_SHELLS:
        raise GradientError(
            f"msmt needs shells, but {masked.scan.name} has {len(masked.shells)} b-values, as on "
            "a DSI grid. Use `model='spf'`."
        )
    lmax = masked.lmax(masked.weighted, order, may_exceed=True)
    if order is None:  # the constraints resolve more than the directions alone
        lmax = min(lmax + 2, RESPONSE_LMAX)
    responses = _responses(masked, response, gm_response, csf_response)
    design, constraints, scales = _problem(
        gradients, responses, masked.sh_basis(volumes, lmax), lmax
    )
    problem = ConstrainedLeastSquares(design, constraints, _PENALTIES, _ITERATIONS)
    names = ["csf"] if responses.gm is None else ["gm", "csf"]
    terms = np.empty((len(masked), len(scales)), np.float32)

    def fit(rows: slice) -> None:
        signal = masked.signal(rows, volumes)
        for part in blocks(len(signal), _BLOCK):
            terms[rows][part] = problem.solve(signal[part]) / scales

    run_all(fit, blocks(len(masked), 8 * _BLOCK), "Deconvolving")
    tissues = terms[:, : len(names) + 1]  # then the FOD, whose l = 0 term is among these
    np.maximum(tissues, 0, out=tissues)
    if normalize:
        grid = masked.scan.grid
        indices = np.unravel_index(masked.tensors._voxels, grid.shape, order="F")
        terms /= intensity_field(tissues, grid.to_world(np.column_stack(indices)))[:, None]

    def solve(rows: slice) -> FitResult:
        maps = {name: terms[rows, n] for n, name in enumerate(names)}
        return FitResult(terms[rows, len(names) :], maps=maps)

    settings = {
        name: None if rows is None else rows.tolist()
        for name, rows in zip(RESPONSE_FILES, responses, strict=True)
    }
    tissue_names = (
        "white matter and CSF" if responses.gm is None else "white matter, gray matter and CSF"
    )
    steps = {
        papers.DHOLLANDER_2016: f"The responses of {tissue_names} were estimated from the scan",
        papers.RAFFELT_2017: "The tissues' intensities were normalized in the log domain",
    }
    cited = [
        paper
        for paper, is_done in zip(steps, (response is None, normalize), strict=True)
        if is_done
    ]
    sentences = [f"{steps[paper]} ({papers.author_and_year(paper)})." for paper in cited]
    files = response_texts(gradients, responses)
    return Solver(solve, settings, 16384, files, sentences=sentences, papers=cited)


def response_texts(gradients: Gradients, responses: Responses) -> dict[str, str]:
    """Return the responses as MRtrix3 writes them, by file name."""
    head = f"# Shells: {','.join(f'{shell.b:.0f}' for shell in gradients.shells)}\n"
    return {
        name: head + "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist())
        for name, rows in zip(RESPONSE_FILES.values(), responses, strict=True)
        if rows is not None
    }


def _problem(
    gradients: Gradients, responses: Responses, basis: Array, lmax: int
) -> tuple[Array, Array, Array]:
    """Return the design and constraints, for unknowns that are the terms times their `scales`."""
    shell_of = np.empty(len(gradients), dtype=int)
    for number, shell in enumerate(gradients.shells):
        shell_of[shell.volumes] = number
    zonals = np.pad(responses.wm, ((0, 0), (0, lmax)))[:, : lmax // 2 + 1]
    kernel = (zonals / zonal(np.array(1.0), lmax))[:, sh_degrees(lmax) // 2]
    isotropic = [rows[shell_of] for rows in responses[1:] if rows is not None]
    design = np.hstack([*isotropic, basis * kernel[shell_of]])
    count = len(isotropic)
    scales = np.linalg.norm(design[:, np.minimum(np.arange(design.shape[1]), count)], axis=0)
    constraints = np.zeros((count + _CONSTRAINTS, design.shape[1]))
    constraints[:count, :count] = _STIFFNESS * np.eye(count)
    constraints[count:, count:] = sh_sampling(lmax, _CONSTRAINTS)[1] * np.sqrt(
        4 * np.pi / _CONSTRAINTS
    )
    return design / scales, constraints, scales.astype(np.float32)


def _responses(
    masked: MaskedSignal, wm: ArrayLike | None, gm: ArrayLike | None, csf: ArrayLike | None
) -> Responses:
    """Check the responses that are given, or else estimate them."""
    has_two_shells = len(masked.shells) > 1
    if wm is None and gm is None and csf is None:
        responses = tissue_responses(masked)
        _check_csf(responses, masked.scan.name)
    elif wm is None or csf is None:
        raise OptionError(
            "msmt takes `response` and `csf_response` together, with or without `gm_response`."
        )
    else:
        gray = None if gm is None else _given(gm, "gm_response", masked)
        responses = Responses(
            _given(wm, "response", masked), gray, _given(csf, "csf_response", masked)
        )
        ratio = responses.wm[0, 0] / np.sqrt(4 * np.pi) / masked._typical_b0
        if not 1 / _MAX_RESPONSE_RATIO < ratio < _MAX_RESPONSE_RATIO:
            notice(
                "Model",
                f"The response's b0 is {ratio:.2g} times this scan's, so the FODs are scaled by "
                "its inverse, unless `normalize` is given.",
            )
    if has_two_shells:
        return responses
    notice(
        "Model",
        "With one weighted shell, msmt fits two tissues: white matter and CSF. Gray matter is "
        "shared between them, and gets no map.",
    )
    return responses._replace(gm=None)


def _given(response: ArrayLike, name: str, masked: MaskedSignal) -> Array:
    rows, gradients = response_rows(response), masked.scan.gradients
    is_white = name == "response"
    if not is_white and len(rows) == 1:
        rows = rows.T
    if rows.ndim != 2 or len(rows) != len(gradients.shells):
        raise OptionError(f"`{name}` needs a row for each of {gradients}, but has {len(rows)}.")
    falls = np.isfinite(rows).all() and rows[0, 0] > rows[-1, 0] > 0
    if not falls or (rows.shape[1] > 1 and rows[-1, 1] < 0) != is_white:
        kind = "of a fiber, whose second is negative" if is_white else "of l = 0 alone"
        raise OptionError(f"`{name}` takes zonal harmonics {kind}, falling from the b0's row.")
    return rows if is_white else rows[:, :1]


def _check_csf(responses: Responses, name: str) -> None:
    white, csf = (np.log(rows[0, 0] / rows[-1, 0]) for rows in (responses.wm, responses.csf))
    if csf < _MIN_CSF_DECAY * white:
        caution(
            "Model",
            f"No voxel of {name} decays as CSF does, so its tissues cannot be told apart. Give "
            "the responses of a whole brain, or use `model='csd'`.",
        )
