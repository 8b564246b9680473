"""The tables of models and of tensor estimators, and the options of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable
from tractwise._runtime.options import SEED, Option


@dataclass(frozen=True, kw_only=True)
class Model(Method):
    """A voxel model and its traits. Its `words` start its sentence of the methods paragraph.

    Attributes
    ----------
    tracked_on : {"odfs", "peaks", "tensors"}
        What tracking follows by default. The SH of a model of peaks are only a blur of them, and
        a model with neither gives maps beside the tensors.
    has_solver : bool
        False for the tensor itself, whose fit every other model starts from.
    skips_tensors : str
        A function that tells from a gradient table that the model does without tensors.
    check_shells : str
        A function that refuses a scan whose shells cannot serve, ahead of any preprocessing.
    profiled : sequence of str
        Those of its maps that named bundles are measured and profiled on, beside the tensor's.
    """

    tracked_on: Literal["odfs", "peaks", "tensors"] = "odfs"
    has_solver: bool = True
    skips_tensors: str = ""
    check_shells: str = ""
    profiled: Sequence[str] = ()

    @property
    def has_odfs(self) -> bool:
        """Whether its fit is an `OdfField`."""
        return self.tracked_on != "tensors"


MAX_SHELLS = 8  # more b-values than this are a grid

_SHELL = Option("shell", None, "B", "the shell to fit.", "the highest")
_LMAX = Option(
    "order",
    None,
    "L",
    "lmax, the highest spherical harmonic order; even.",
    "up to 8, by the directions",
)
_RESPONSE = Option(
    "response",
    None,
    "FILE",
    "the single-fiber response, as MRtrix3 writes it.",
    "estimated",
    "io.load_response",
)
_TISSUES = (
    *(
        replace(_RESPONSE, name=f"{name}_response", help=f"the response of {tissue}.")
        for name, tissue in (("gm", "gray matter"), ("csf", "CSF"))
    ),
    Option("normalize", False, "", "remove the bias field and the scale, as mtnormalise does."),
)
_QBALL = (
    Option("solid_angle", False, "", "use the sharper, constant solid angle ODF."),
    Option("regularization", 0.006, "X", "the weight of the Laplace-Beltrami penalty."),
)
_THRESHOLD = Option("wavelet_threshold", 1.0, "SD", "drop details under so many SDs of the noise.")
_PAS_RADIUS = Option("pas_radius", None, "R", "the unitless r of Sakaie.", "1.4; more at a high b")
_SPARSE = (
    Option("sparsity", 1.0, "SD", "the L1 penalty on fibers, in SDs of the noise."),
    Option("diffusivities", (2e-3, 0.5e-3), "AXIAL,RADIAL", "those of a fiber, in mm²/s."),
)
_SPF = (
    _LMAX,
    Option("radial_order", None, "N", "the highest radial order.", "by the shells"),
    Option("rician", True, "", "use the Rician likelihood."),
    Option("spatial", 1.0, "X", "the weight of spatial regularization."),
    Option("sigma", None, "X", "the noise's SD, in signal units.", "measured"),
    Option("diffusion_time", 0.025, "SECONDS", "the diffusion time."),
    Option(
        "displacement",
        None,
        "MM",
        "write the propagator at this distance, such as 0.005, as the ODF.",
    ),
)
_AXON_RADIUS = (
    _LMAX.with_default(8),
    Option("max_radius", 30.0, "UM", "the largest radius, in μm."),
    Option(
        "axon_fraction",
        (0.65, 0.15),
        "MEAN,SD",
        "the prior on the intra-axonal fraction; SD 1 is flat.",
    ),
    Option("samples", 1500, "N", "samples of each voxel's posterior."),
    SEED,
)

_FODS = "Fiber orientation distributions (FODs) were estimated"
_ODFS = "Orientation distribution functions (ODFs) were estimated"

MODELS = MethodTable(
    "model",
    __package__,
    {
        "tensor": Model(
            "tensor.fit:fit_tensors", papers.BASSER_1994, tracked_on="tensors", has_solver=False
        ),
        "csd": Model(
            "odf._csd:csd",
            papers.TOURNIER_2007,
            [_SHELL, _LMAX, _RESPONSE],
            words=f"{_FODS} by constrained spherical deconvolution",
        ),
        "msmt": Model(
            "odf.msmt:msmt",
            papers.JEURISSEN_2014,
            [_LMAX, _RESPONSE, *_TISSUES],
            words=f"{_FODS} by multi-shell multi-tissue constrained spherical deconvolution",
        ),
        "kurtosis": Model(
            "kurtosis:kurtosis",
            papers.JENSEN_2005,
            tracked_on="tensors",
            check_shells="kurtosis:usable_shells",
            profiled=("mk", "ak", "rk", "kfa"),
            words="Diffusion kurtosis tensors were fitted",
        ),
        "qball": Model(
            "odf._qball:qball",
            papers.DESCOTEAUX_2007,
            [_SHELL, _LMAX, *_QBALL],
            words=f"{_ODFS} by analytical Q-ball imaging",
        ),
        "wavelet": Model(
            "odf._wavelet:wavelet",
            papers.KEZELE_2008,
            [_SHELL, _LMAX, _THRESHOLD],
            words=f"{_ODFS} by Q-ball imaging with spherical wavelets",
        ),
        "pas": Model(
            "odf._pas:pas",
            papers.SAKAIE_2008,
            [_SHELL, _PAS_RADIUS],
            tracked_on="peaks",
            words="Fiber orientations were estimated by the persistent angular structure",
        ),
        "sparse": Model(
            "odf._sparse:sparse",
            papers.LANDMAN_2008,
            _SPARSE,
            tracked_on="peaks",
            words="Fiber orientations were estimated by a sparse mixture of tensors",
        ),
        "tdf": Model(
            "odf._tdf:tdf",
            papers.LEOW_2008,
            tracked_on="peaks",
            words="Fiber orientations were estimated by the tensor distribution function",
        ),
        "spf": Model(
            "odf._spf:spf",
            papers.ASSEMLAL_2008,
            _SPF,
            words=f"{_ODFS} in the spherical polar Fourier basis",
        ),
        "axon-radius": Model(
            "axon_radius._model:axon_radius",
            papers.SANCE_2008,
            _AXON_RADIUS,
            skips_tensors="axon_radius._model:is_across",
            words="Axon radius was estimated by Markov chain Monte Carlo",
        ),
    },
)

ESTIMATORS = MethodTable(
    "estimator",
    __package__,
    {
        "weighted": Method("tensor._estimators:weighted", papers.VERAART_2013),
        "ordinary": Method("tensor._estimators:ordinary", papers.JIANG_2006),
        "robust": Method("tensor._estimators:robust", papers.MANGIN_2001),
    },
)

MODEL = Option(
    "model",
    "tensor",
    "NAME",
    "What to fit in each voxel; all but tensor and kurtosis can hold crossing fibers. "
    f"One of: {MODELS}.",
)
ESTIMATOR = Option("estimator", "weighted", "NAME", f"How to fit tensors. One of: {ESTIMATORS}.")
MAX_B = Option("max_b", None, "B", "Fit tensors only to the shells up to this b.", "all")
MAPS = Option(
    "maps",
    (),
    "NAME...",
    "Further maps to write, such as: ra vr mode ga trace l1 v3 adc residual_rms color_planar_v3",
)
REJECT_SLICES = Option("reject_slices", True, "", "Find and leave out corrupt slice images.")
FIX_GRADIENTS = Option("fix_gradients", False, "", "Apply the flip or swap that the check finds.")
FITTING = MODEL, ESTIMATOR, MAX_B, MAPS, REJECT_SLICES, FIX_GRADIENTS

SMOOTH = Option(
    "smooth", 0.0, "T", "Smooth each ODF over its sphere for this unitless time; 0.01 is mild.", "0"
)
SMOOTHING = Option("smoothing", "heat", "NAME", "The scheme of --smooth: heat, first or second.")


def odf_models() -> list[str]:
    """List the models that give ODFs."""
    return [name for name in MODELS if MODELS[name].has_odfs]
