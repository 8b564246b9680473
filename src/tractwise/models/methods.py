"""The tables of models and of tensor estimators."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

_CROSSING = {
    "csd": Method("odf._csd:csd", papers.TOURNIER_2007),
    "qball": Method("odf._qball:qball", papers.DESCOTEAUX_2007),
    "wavelet": Method("odf._wavelet:wavelet", papers.KEZELE_2008),
    "pas": Method("odf._pas:pas", papers.SAKAIE_2008),
    "sparse": Method("odf._sparse:sparse", papers.LANDMAN_2008),
    "tdf": Method("odf._tdf:tdf", papers.LEOW_2008),
    "spf": Method("odf._spf:spf", papers.ASSEMLAL_2008),
    "axon-radius": Method("axon_radius._model:axon_radius", papers.SANCE_2008),
}
_TENSOR = Method("tensor.fit:fit_tensors", papers.BASSER_1994)

CROSSING_MODELS = MethodTable("crossing-fiber model", __package__, _CROSSING)
MODELS = MethodTable("model", __package__, {"tensor": _TENSOR, **_CROSSING})

ESTIMATORS = MethodTable(
    "estimator",
    __package__,
    {
        "weighted": Method("tensor._estimators:weighted", papers.VERAART_2013),
        "ordinary": Method(
            "tensor._estimators:ordinary",
            papers.JIANG_2006,
        ),
        "robust": Method("tensor._estimators:robust", papers.MANGIN_2001),
    },
)
