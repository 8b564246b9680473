"""The table of tracking methods. Each builds a rule for the loop from a field."""

from tractwise._runtime.method_table import Method, MethodTable

_TOURNIER = "Tournier et al. (2012), Int J Imaging Syst Technol 22(1), 53-66"

TRACKERS = MethodTable(
    "tracking method",
    __package__,
    {
        "streamline": Method(
            "directions._streamline:streamline",
            "Basser et al. (2000), Magn Reson Med 44(4), 625-632",
        ),
        "fact": Method("directions._fact:fact", "Mori et al. (1999), Ann Neurol 45(2), 265-269"),
        "bayesian": Method(
            "directions._bayesian:bayesian",
            "Mishra et al. (2007), Magn Reson Imaging 25(3), 365-376",
        ),
        "tend": Method(
            "directions._tend:tend", "Lazar et al. (2003), Hum Brain Mapp 18(4), 306-321"
        ),
        "guided": Method(
            "directions._guided:guided", "Cheng et al. (2006), NeuroImage 31(3), 1075-1085"
        ),
        "peaks": Method(
            "directions._peaks:peaks",
            "Landman et al. (2008), MICCAI Workshop on Computational Diffusion MRI",
        ),
        "odf": Method("directions._odf:odf", _TOURNIER),
        "probabilistic": Method("directions._odf:probabilistic", _TOURNIER),
    },
)
CROSSING_TRACKERS = ("peaks", "odf", "probabilistic")  # the others follow tensors
