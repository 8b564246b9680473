"""The table of tracking methods. Each builds a rule for the loop from a field."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

TRACKERS = MethodTable(
    "tracking method",
    __package__,
    {
        "streamline": Method(
            "directions._streamline:streamline",
            papers.BASSER_2000,
        ),
        "fact": Method("directions._fact:fact", papers.MORI_1999),
        "bayesian": Method(
            "directions._bayesian:bayesian",
            papers.MISHRA_2007,
        ),
        "tend": Method("directions._tend:tend", papers.LAZAR_2003),
        "guided": Method("directions._guided:guided", papers.CHENG_2006),
        "peaks": Method(
            "directions._peaks:peaks",
            papers.LANDMAN_2008,
        ),
        "odf": Method("directions._odf:odf", papers.TOURNIER_2012),
        "probabilistic": Method("directions._odf:probabilistic", papers.TOURNIER_2012),
    },
)
CROSSING_TRACKERS = ("peaks", "odf", "probabilistic")  # the others follow tensors
