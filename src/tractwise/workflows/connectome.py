"""Connectomes as files: of `connectome`, and of `run` with a parcellation."""

from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError
from tractwise._runtime.findings import Finding, record
from tractwise._runtime.types import AnyPath
from tractwise.core.image import Image
from tractwise.core.odf_field import Field, as_tensors
from tractwise.core.tractogram import Tractogram
from tractwise.io.atomic.output import check_free
from tractwise.io.files import extension
from tractwise.io.images.labels import whole_labels
from tractwise.io.images.load import load_image, load_maps
from tractwise.io.images.parcellations import load_parcellation, named_labels
from tractwise.io.save import save
from tractwise.io.tables.lookup import lookup_text
from tractwise.io.tracts.labeled import file_names
from tractwise.io.tracts.load import tractogram_parts
from tractwise.io.tracts.weights import weights_text
from tractwise.stats.connectivity import RADIUS, connectomes, strength
from tractwise.tracking.sift2 import has_fods, sift2
from tractwise.workflows._folder import Folder, output_folder

FILES = ("connectome.csv", "connectome_count.csv", "connectome_length.csv", "connectome.png")
WEIGHTS_FILE = "weights.txt"
_MIN_ASSIGNED = 0.5  # of the streamlines, where the regions cover the gray matter


class Regions(NamedTuple):
    """Labels in the scan's space, and any names. `fa` is what they were registered to, if so."""

    labels: Image
    names: dict[int, str] | None
    fa: Image | None = None

    @classmethod
    def placed(cls, parcellation: tuple[Image, dict[int, str]], fa: Image) -> "Regions":
        """Register a parcellation from MNI space."""
        from tractwise.atlas.parcellation import place_parcellation

        return cls(place_parcellation(parcellation[0], fa), parcellation[1], fa)


def write_connectome(
    tracts: Path,
    output: Path,
    *,
    labels: Path | None = None,
    parcellation: str | None = None,
    lut: Path | None = None,
    maps: Iterable[Path] = (),
    radius: float = RADIUS,
    force: bool = False,
    **reading: Any,
) -> dict[str, pd.DataFrame]:
    """Write one matrix if `output` is a .csv file, and else a folder of all, with pictures."""
    if (labels is None) == (parcellation is None):
        raise OptionError(
            "Give either labels that are in the scan's space, or a `parcellation` in MNI space."
        )

    def regions() -> Regions:
        if parcellation is not None:
            return Regions.placed(load_parcellation(parcellation, lut=lut), _fa(tracts, reading))
        assert labels is not None
        image = load_image(labels)
        return Regions(image, None if lut is None else named_labels(whole_labels(image), lut))

    def opened() -> Iterable[Tractogram]:
        parts = tractogram_parts(tracts, **reading)
        return chain([next(parts)], parts)  # so that a bad file fails ahead of the registration

    if not extension(output) or output.is_dir():
        with output_folder(
            output, FILES, "tractwise connectome", force, ["connectome_*"]
        ) as folder:
            folder.parameters |= {"labels": labels, "parcellation": parcellation, "radius": radius}
            return connectome_into(folder, opened(), regions(), load_maps(list(maps)), radius)[0]
    if maps or extension(output) != ".csv":
        raise OptionError(
            f"{output.name} cannot be written: one matrix goes to a .csv file, and those of maps "
            "to a folder."
        )
    check_free([output], force)
    parts, (image, names, _) = opened(), regions()
    matrices = connectomes(parts, image, length=False, regions=names, radius=radius)
    save(_with_names(strength(matrices)), output, force=force)
    return matrices


def connectome_into(
    folder: Folder,
    tracts: Iterable[Tractogram],
    regions: Regions,
    maps: Mapping[str, Image],
    radius: float = RADIUS,
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Write all matrices and the pictures, and return both."""
    from tractwise.figures.connectome import connectome_plot, parcellation_picture

    matrices = connectomes(tracts, regions.labels, maps=maps, regions=regions.names, radius=radius)
    unit = "Sum of weights" if "weight" in matrices else "Streamlines"
    pictures = {
        "connectome": folder.plot("connectome.png", connectome_plot(strength(matrices), unit))
    }
    others = [name for name in matrices if name != "weight"]
    files = file_names(others, ".csv")
    contents: dict[str, Any] = {f"connectome_{files[n]}": _with_names(matrices[n]) for n in others}
    contents["connectome.csv"] = _with_names(strength(matrices))
    if regions.fa is not None:
        pictures["parcellation"] = parcellation_picture(regions.labels, regions.fa)
        contents["parcellation.png"] = pictures["parcellation"]
        contents["parcellation.nii.gz"] = regions.labels
        contents["parcellation.txt"] = lookup_text(regions.names or {})
        folder.papers += [papers.FONOV_2011]
        if regions.labels.name == "CerebrA":
            folder.papers += [papers.MANERA_2020]
    folder.write(contents)
    return matrices, pictures


def network_into(
    folder: Folder, field: Field, regions: Regions, act: Image | str | None
) -> dict[str, Any]:
    """Weight the tractogram of `run` if it has FODs, write its connectomes, and give pictures."""
    tracts, weights = folder.stage / "tracts.tck", None
    if has_fods(field):
        result, weights = (
            sift2(tractogram_parts(tracts), field, act=act),
            folder.stage / WEIGHTS_FILE,
        )
        folder.write({WEIGHTS_FILE: weights_text(result.weights)})
        folder.parameters["sift2"] = {"mu": result.mu, "misfit": result.misfit}
        folder.papers.append(papers.SMITH_2015)
    parts, fa = tractogram_parts(tracts, weights=weights), as_tensors(field).fa
    matrices, pictures = connectome_into(folder, parts, regions, {"fa": fa})
    folder.parameters["connectome"] = {
        "labels": regions.labels.name,
        "regions": len(matrices["count"]),
    }
    _record(matrices)
    return pictures


def assigned(matrices: Mapping[str, pd.DataFrame]) -> tuple[int, int]:
    """Count the streamlines with both ends in a region, and all."""
    counts = matrices["count"].to_numpy()
    joined = int(counts.sum() + counts.trace()) // 2
    return joined, joined + matrices["count"].attrs["unassigned"]


def _record(matrices: Mapping[str, pd.DataFrame]) -> None:
    """Add a whole brain's connectome to the findings."""
    joined, total = assigned(matrices)
    text = (
        f"{joined:,} of {total:,} streamlines have both ends in the {len(matrices['count'])} "
        "regions."
    )
    if joined > _MIN_ASSIGNED * total:
        record([Finding("Connectome", "good", text)])
    else:
        text += " Look at parcellation.png. If the regions lie well, `act` makes tracts reach them."
        record([Finding("Connectome", "caution", text)])


def _with_names(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(allow_duplicates=True)


def _fa(tracts: AnyPath, reading: Mapping[str, Any]) -> Image:
    """Load the FA that is given as the reference, or else that beside the tractogram."""
    reference = Path(reading.get("reference") or Path(tracts).parent)
    file = reference / "fa.nii.gz" if reference.is_dir() else reference
    if not file.exists():
        raise OptionError(
            "A `parcellation` is registered to the scan's FA. Give that, or its folder from fit, "
            "as `reference`."
        )
    fa = load_image(file)
    if fa.data.ndim != 3 or not 0 < fa.data[fa.data > 0].mean() < 1:
        raise OptionError(f"A `parcellation` is registered to FA, but {file} holds something else.")
    return fa
