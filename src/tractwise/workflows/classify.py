"""Classifying streamlines from file to file."""

from typing import Any

import pandas as pd

from tractwise._runtime import papers
from tractwise._runtime.types import AnyPath
from tractwise.bundles.classification import classify
from tractwise.core.atlas import OTHER
from tractwise.core.classifier import Classifier
from tractwise.core.tractogram import Tractogram
from tractwise.figures.bundles import bundles_picture
from tractwise.io.tracts.classifiers import load_classifier
from tractwise.io.tracts.labeled import file_names
from tractwise.io.tracts.load import load_tractogram
from tractwise.workflows._bundle_folder import BUNDLE_FILES
from tractwise.workflows._folder import output_folder


def write_classified(
    tracts: Tractogram | AnyPath,
    classifier: Classifier | AnyPath,
    output: AnyPath,
    *,
    force: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Label a brain's streamlines, and write each bundle under its name."""
    function = "tractwise classify apply"
    with output_folder(output, [*BUNDLE_FILES, "labels.csv"], function, force, ["*.tck"]) as folder:
        model = classifier if isinstance(classifier, Classifier) else load_classifier(classifier)
        whole = tracts if isinstance(tracts, Tractogram) else load_tractogram(tracts)
        bare = Tractogram(whole.points, whole.offsets, grid=whole.grid)
        groups = classify(bare, model, **options).groups
        files = file_names(groups, ".tck")
        found = {name: bare[members] for name, members in groups.items() if len(members)}
        table = pd.DataFrame(
            {
                "bundle": name,
                "status": "found" if name in found else "missing",
                "file": files[name] if name in found else "",
                "count": len(members),
                "length_mm": found[name].lengths.mean() if name in found else float("nan"),
            }
            for name, members in groups.items()
            if name != OTHER or name in found
        )
        labels = pd.concat([pd.Series(name, members) for name, members in groups.items()])
        listed = labels.sort_index().rename_axis("streamline").reset_index(name="bundle")
        folder.write(
            {files[n]: found[n] for n in found} | {"bundles.csv": table, "labels.csv": listed}
        )
        found.pop(OTHER, None)
        bundles_picture(list(found.values()), names=list(found)).save(folder.stage / "bundles.png")
        folder.parameters["align"] = (
            "transform" if options.get("transform") else options.get("align", True)
        )
        folder.papers.append(papers.MAYER_2008)
    return table
