"""tractwise classify."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import tractwise as tw
from tractwise._runtime.options import AdultLength
from tractwise.cli._command import Outcome, Parser, Shared, command, given
from tractwise.cli._options import OutputFolder, Seed, TractOptions, option

app = typer.Typer(help="Train a bundle classifier, and label streamlines.", no_args_is_help=True)
_REACH = AdultLength(20)

Align = Annotated[
    bool,
    Option(help="Register the brains by their closest streamlines; else they must share a space."),
]


@dataclass
class TrainOptions:
    """Training."""

    trees: Annotated[int, option("N", "Trees in the random forest; 1 is a single tree.")] = 25
    points: Annotated[int, option("N", "Points per streamline, used as features.")] = 12
    reach: Annotated[
        float,
        option(
            "MM",
            "A streamline farther from all examples is 'other'. "
            "The default follows the anatomy's size.",
        ),
    ] = _REACH
    align: Align = True
    seed: Seed = 0


@app.command(cls=Parser)
@command
def train(
    brains: Annotated[
        list[Path],
        Argument(metavar="BRAIN", help="A folder with a file per bundle, or a .trx with groups."),
    ],
    output: Annotated[Path, option("FILE.npz", "The classifier to write.", "--output", "-o")],
    options: TrainOptions,
    shared: Shared,
    validate: Annotated[
        Path | None, option("FILE.csv", "Write a leave-one-brain-out cross-validation.")
    ] = None,
) -> Outcome:
    """Train a random forest on labeled bundles.

    Each bundle is named after its file, alike in all brains. A brain's other.tck or tracts.tck
    gives examples of what belongs to no bundle.

    For example:

        tractwise classify train sub_1/ sub_2/ sub_3/ -o bundles.npz
    """
    from tractwise.io.atomic.output import check_free
    from tractwise.io.save import save_together
    from tractwise.io.tracts.classifiers import check_classifier_output
    from tractwise.io.tracts.labeled import load_brains

    check_classifier_output(output, shared.force)
    check_free(filter(None, [validate]), shared.force)
    labeled = load_brains(brains)
    classifier = tw.bundles.train_classifier(labeled, **given(options))
    tables = [(tw.bundles.cross_validate(labeled, **given(options)), validate)] if validate else []
    save_together([(classifier, output), *tables], shared.force)
    lines = [f"Wrote {output}: {', '.join(classifier.names)}, from {len(labeled)} brains."]
    lines += [table.to_string(index=False, float_format="%.3f", na_rep="") for table, _ in tables]
    rows = tables[0][0].to_dict("records") if tables else None
    data = {"output": output, "bundles": classifier.names, "validation": rows}
    return Outcome(data, "\n".join(lines))


@app.command(cls=Parser)
@command
def apply(
    classifier: Annotated[Path, Argument(metavar="CLASSIFIER", help="From classify train.")],
    tracts: Annotated[
        list[Path], Argument(metavar="TRACTS", help="One brain's; several are concatenated.")
    ],
    output: OutputFolder,
    reading: TractOptions,
    shared: Shared,
    transform: Annotated[
        Path | None, option("FILE", "Registration from align THIS_BRAIN FIRST_TRAINING_BRAIN.")
    ] = None,
    align: Align = True,
) -> Outcome:
    """Label a brain's streamlines, and write each bundle.

    It writes a .tck per bundle, other.tck, bundles.csv, bundles.png, and labels.csv with each
    streamline's bundle.

    For example:

        tractwise classify apply bundles.npz tracts.tck -o named
    """
    from tractwise.workflows.classify import write_classified

    model = tw.io.load_classifier(classifier)
    table = write_classified(
        tw.Tractogram.concatenate(map(reading.load, tracts)),
        model,
        output,
        transform=tw.load_transform(transform) if transform else None,
        align=align,
        force=shared.force,
    )
    rows = table.to_dict("records")
    counts = (
        f"{r['bundle']} {r['count']:,}" if r["count"] else f"{r['bundle']} missing" for r in rows
    )
    return Outcome({"output": output, "bundles": rows}, f"Wrote {output}: {', '.join(counts)}.")
