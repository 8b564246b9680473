"""The table of tracking methods. Each builds a rule for the loop from a field."""

from tractwise.core._methods import Method, MethodTable

TRACKERS = MethodTable(
    "tracking method",
    __package__,
    {
        "streamline": Method(
            "_streamline:streamline", "Basser et al. (2000), Magn Reson Med 44(4), 625-632"
        ),
        "fact": Method(
            "_fact:fact", "Jiang et al. (2006), Comput Methods Programs Biomed 81(2), 106-116"
        ),
    },
)
