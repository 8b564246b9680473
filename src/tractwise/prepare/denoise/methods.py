"""The table of denoisers. Each takes a scan and finite float32 data, and gives a `Denoised`."""

from tractwise._runtime.method_table import Method, MethodTable

DENOISERS = MethodTable(
    "denoising method",
    __package__,
    {
        "anisotropic": Method(
            "_anisotropic:anisotropic", "Mishra et al. (2007), Magn Reson Imaging 25(3), 365-376"
        ),
        "nlm": Method(
            "_nlm:nlm",
            "Aja-Fernández and Krissian (2008), MICCAI Workshop on Computational Diffusion MRI",
        ),
        "median": Method("_median:median"),
        "mppca": Method("_mppca:mppca", "Veraart et al. (2016), NeuroImage 142, 394-406"),
    },
)
