"""The tables of models and of tensor estimators."""

from tractwise.core._methods import Method, MethodTable

_WORKSHOP = "(2008), MICCAI Workshop on Computational Diffusion MRI"
_CROSSING = {
    "csd": Method("_csd:csd", "Tournier et al. (2007), NeuroImage 35(4), 1459-1472"),
    "qball": Method("_qball:qball", "Descoteaux et al. (2007), Magn Reson Med 58(3), 497-510"),
    "wavelet": Method("_wavelet:wavelet", f"Kezele et al. {_WORKSHOP}"),
    "pas": Method("_pas:pas", f"Sakaie {_WORKSHOP}"),
    "sparse": Method("_sparse:sparse", f"Landman et al. {_WORKSHOP}"),
    "tdf": Method("_tdf:tdf", f"Leow et al. {_WORKSHOP}"),
    "spf": Method("_spf:spf", f"Assemlal et al. {_WORKSHOP}"),
    "axon-radius": Method("_axon_radius:axon_radius", f"Sance et al. {_WORKSHOP}"),
}
_TENSOR = Method("_tensors:fit_tensors", "Basser et al. (1994), Biophys J 66(1), 259-267")

CROSSING_MODELS = MethodTable("crossing-fiber model", __package__, _CROSSING)
MODELS = MethodTable("model", __package__, {"tensor": _TENSOR, **_CROSSING})

ESTIMATORS = MethodTable(
    "estimator",
    __package__,
    {
        "weighted": Method("_estimators:weighted", "Veraart et al. (2013), NeuroImage 81, 335-346"),
        "ordinary": Method(
            "_estimators:ordinary",
            "Jiang et al. (2006), Comput Methods Programs Biomed 81(2), 106-116",
        ),
        "robust": Method("_estimators:robust", "Mangin et al. (2001), MICCAI, 186-194"),
    },
)
