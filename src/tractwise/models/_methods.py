"""The tables of models and of tensor estimators."""

from tractwise.core._methods import Method, MethodTable

MODELS = MethodTable(
    "model",
    __package__,
    {"tensor": Method("_tensors:fit_tensors", "Basser et al. (1994), Biophys J 66(1), 259-267")},
)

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
