"""The table of denoisers. Each takes a scan and finite float32 data, and gives a `Denoised`."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

DENOISERS = MethodTable(
    "denoising method",
    __package__,
    {
        "anisotropic": Method("_anisotropic:anisotropic", papers.MISHRA_2007),
        "nlm": Method(
            "_nlm:nlm",
            papers.AJA_FERNANDEZ_2008,
        ),
        "median": Method("_median:median"),
        "mppca": Method("_mppca:mppca", papers.VERAART_2016),
    },
)
