"""Experiments on spins and pores, as folders."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import AnyPath
from tractwise.core.image import Image
from tractwise.figures.simulations import pore_plot, spins_plot
from tractwise.io.tables.experiments import load_experiment
from tractwise.simulate.methods import GEOMETRIES, PORES
from tractwise.simulate.monte_carlo.spins import Spins, spins_and_substrates
from tractwise.simulate.pores.curves import pore_curves
from tractwise.workflows._folder import Folder, output_folder

Experiment = Mapping[str, Any] | AnyPath


def write_spins(experiment: Experiment, output: AnyPath, *, force: bool = False) -> Spins:
    """Run `tractwise.simulate.spins` and write its result."""
    names = "dwi.nii.gz", "mask.nii.gz", "signals.csv", "runs.csv", "spins.png"
    with output_folder(output, names, "tractwise simulate spins", force) as folder:
        with _opened(experiment, folder) as keys:
            simulated, substrates = spins_and_substrates(keys)
        mask = Image(np.ones(simulated.scan.grid.shape, bool), simulated.scan.affine)
        contents = simulated.scan, mask, simulated.signals, simulated.runs
        folder.write(dict(zip(names[:-1], contents, strict=True)))
        folder.plot("spins.png", spins_plot(simulated, substrates))
        folder.papers.append(GEOMETRIES[keys.get("geometry", {}).get("kind", "free")].paper)
    return simulated


def write_pore(
    experiment: Experiment, output: AnyPath, *, force: bool = False
) -> dict[str, pd.DataFrame]:
    """Find a pore's modes and curves, and its size if a curve was measured, and write them."""
    names = "modes.csv", "curves.csv", "signals.csv", "pore.png"
    with output_folder(output, names, "tractwise simulate pore", force) as folder:
        with _opened(experiment, folder) as keys:
            runs = pore_curves(keys)
        parts: dict[str, list[pd.DataFrame]] = {}
        for label, run in runs:
            for name, table in run.tables.items():
                parts.setdefault(name, []).append(table.assign(**label)[[*label, *table]])
        tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
        folder.write({f"{name}.csv": table for name, table in tables.items()})
        folder.plot("pore.png", pore_plot(runs))
        folder.papers.append(PORES["disk"].paper)
    return tables


@contextmanager
def _opened(experiment: Experiment, folder: Folder) -> Iterator[Mapping[str, Any]]:
    """Give the experiment's keys, and have an error in them name its file."""
    keys = experiment if isinstance(experiment, Mapping) else load_experiment(experiment)
    folder.parameters = _recorded(keys)
    try:
        yield keys
    except OptionError as error:
        if keys is experiment:
            raise
        raise OptionError(f"{experiment}: {error}") from None


def _recorded(value: Any) -> Any:
    """Leave out the content of named files, for which their checksums stand."""
    if isinstance(value, Mapping):
        return {key: _recorded(item) for key, item in value.items()}
    return (
        f"{type(value).__name__} of shape {value.shape}" if getattr(value, "ndim", 0) > 1 else value
    )
