"""The table of segmentation methods. Each returns a mask and its learned parameters."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable
from tractwise._runtime.options import SEED, AdultLength, Option

_TUBULAR = (
    Option(
        "fiber",
        None,
        "TRACTS",
        "a fiber of the bundle; of many, the central one.",
        load="load_tractogram",
    ),
    Option("radius", AdultLength(10), "MM", "look no farther from the fiber."),
    Option("weight", 0.7, "X", "the weight of the data against a smooth surface."),
    Option("turning", True, "", "follow the fiber's bends."),
)
_LEARNED = (
    Option("positive", None, "REGION", "a sample of the bundle.", load="load_region"),
    Option("negative", (), "REGION", "a sample of what it is not.", load="load_region"),
    Option("tolerance", 1.0, "X", "how unlike the sample a voxel may be, in the sample's SDs."),
    SEED,
)

SEGMENTERS = MethodTable(
    "segmentation method",
    __package__,
    {
        "tubular": Method("_tubular:tubular", papers.NIETHAMMER_2008, _TUBULAR),
        "learned": Method("_learned:learned", papers.RODRIGUES_2008, _LEARNED),
    },
)
METHOD = Option("method", None, "NAME", f"One of: {SEGMENTERS}.", "by what is given")
