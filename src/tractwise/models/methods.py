"""The tables of models and of tensor estimators."""

from tractwise._runtime.method_table import Method, MethodTable

_WORKSHOP = "(2008), MICCAI Workshop on Computational Diffusion MRI"
_CROSSING = {
    "csd": Method("odf._csd:csd", "Tournier et al. (2007), NeuroImage 35(4), 1459-1472"),
    "qball": Method("odf._qball:qball", "Descoteaux et al. (2007), Magn Reson Med 58(3), 497-510"),
    "wavelet": Method("odf._wavelet:wavelet", f"Kezele et al. {_WORKSHOP}"),
    "pas": Method("odf._pas:pas", f"Sakaie {_WORKSHOP}"),
    "sparse": Method("odf._sparse:sparse", f"Landman et al. {_WORKSHOP}"),
    "tdf": Method("odf._tdf:tdf", f"Leow et al. {_WORKSHOP}"),
    "spf": Method("odf._spf:spf", f"Assemlal et al. {_WORKSHOP}"),
    "axon-radius": Method("axon_radius._model:axon_radius", f"Sance et al. {_WORKSHOP}"),
}
_TENSOR = Method("tensor.fit:fit_tensors", "Basser et al. (1994), Biophys J 66(1), 259-267")

CROSSING_MODELS = MethodTable("crossing-fiber model", __package__, _CROSSING)
MODELS = MethodTable("model", __package__, {"tensor": _TENSOR, **_CROSSING})

ESTIMATORS = MethodTable(
    "estimator",
    __package__,
    {
        "weighted": Method(
            "tensor._estimators:weighted", "Veraart et al. (2013), NeuroImage 81, 335-346"
        ),
        "ordinary": Method(
            "tensor._estimators:ordinary",
            "Jiang et al. (2006), Comput Methods Programs Biomed 81(2), 106-116",
        ),
        "robust": Method("tensor._estimators:robust", "Mangin et al. (2001), MICCAI, 186-194"),
    },
)
