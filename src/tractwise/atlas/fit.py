"""Deforming known bundles onto a patient's tensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tractwise._numerics.eigen import compose
from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.interpolation.cells import lattice
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, check_choice, check_count
from tractwise._runtime.findings import notice
from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.public import options_of
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.atlas._annealing import anneal, partners_of, sample_of
from tractwise.atlas._energy import DataTerm, RestShape, no_lesion
from tractwise.atlas._moves import replay
from tractwise.atlas._obstacles import Obstacle, mobility_of, pushed_aside
from tractwise.atlas._own_fibers import along_peaks
from tractwise.atlas.bundle_fit import BundleFit, with_support
from tractwise.atlas.placement import MIN_COVERAGE, align_atlas, trimmed
from tractwise.core.atlas import Atlas
from tractwise.core.grid import Grid
from tractwise.core.odf_field import Field, as_tensors, peaks_in
from tractwise.core.overlap import check_overlap
from tractwise.core.regions import Region, as_list, check_reach
from tractwise.core.resampling import resample
from tractwise.core.scale import anatomy_scale, notice_scale, rescaled
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram, streamline_blocks
from tractwise.core.transform import Transform
from tractwise.io.tracts.atlases import load_atlas
from tractwise.registration.warp import warp

_OUTSIDE = 0.7  # the tensor beyond the mask, in its own units: a little worse than gray matter
# The cost per squared mm moved. A registration is trusted more than a rough placement by hand.
_TETHERS = {"registered": 2e-3, "placed": 5e-5}
_MAX_POINTS = 400_000


@options_of("atlas.fit:fit_bundles")
def fit_atlas(
    tensors: Field,
    atlas: Atlas | None = None,
    *,
    transform: Transform | None = None,
    **options: Any,
) -> dict[str, BundleFit | None]:
    """Align an atlas to a patient, and fit each of its bundles as `fit_bundles` does.

    Parameters
    ----------
    tensors : TensorField, OdfField or Peaks
        The patient's. Where fibers cross, a bundle follows the peak nearest to its own direction.
    atlas : Atlas, optional
        By default the package's own. `Atlas.only` chooses bundles.
    transform : Transform, optional
        The first alignment, with the atlas moving. By default its reference is registered to FA.
    **options
        Those of `fit_bundles`.

    Returns
    -------
    dict of str to BundleFit or None
        By name. None is a bundle of which under 40% lies in the scan; others are cut to the mask.
    """
    atlas, fitter = atlas or load_atlas(), _Fitter.of(tensors, **options)
    tensors = as_tensors(tensors)
    lesions = rescaled(fitter.lesion.regions, fitter.scale) if fitter.lesion else ()
    transform = transform or align_atlas(atlas, tensors, lesions)
    placed, coverage = {}, {}
    for name, tracts in atlas.bundles.items():
        bare = replace(tracts, grid=None, point_data={})
        spaced = resample(bare, spacing=min(1.5 * fitter.scale, float(tensors.voxel_size.min())))
        placed[name], coverage[name] = trimmed(warp(spaced, transform), tensors.mask)
    present = {name: tracts for name, tracts in placed.items() if coverage[name] >= MIN_COVERAGE}
    fits = fitter.fit(present, transform, _TETHERS["registered"])
    return {
        name: replace(fits[name], seen=coverage[name]) if name in fits else None for name in placed
    }


@papers.cites(papers.BARBIERI_2012)
def fit_bundles(
    tensors: Field,
    bundles: Mapping[str, Tractogram],
    *,
    lesion: Region | Sequence[Region] = (),
    freeze: Region | Sequence[Region] = (),
    together: bool = False,
    energy: str = "guarded",
    steps: int = 300,
    seed: int = 0,
) -> dict[str, BundleFit]:
    """Deform bundles that are roughly in place onto the tensors, by simulated annealing [1]_.

    A bundle keeps its shape across whatever the tensors leave open, such as a crossing, edema or
    a tumor. So the result always looks plausible: read its `support`. The lengths here are for an
    adult human brain, and follow the size of other anatomy.

    Parameters
    ----------
    tensors : TensorField, OdfField or Peaks
        The patient's. Where fibers cross, a bundle follows the peak nearest to its own direction.
    bundles : mapping of str to Tractogram
        By name.
    lesion : region or sequence of regions, optional
        What the bundles must go around. No streamline of the result meets it.
    freeze : region or sequence of regions, optional
        Points within do not move, and those up to 12 mm away move less.
    together : bool, optional
        Give all bundles the same moves, each counting alike.
    energy : {"guarded", "printed"}, optional
        Barbieri's printed energy shrinks a bundle and draws it into CSF. The guarded one divides
        each tensor by its mean diffusivity, and penalizes changes of length, width and shape.
    steps : int, optional
        Moves tried at each of the scales from 640 to 20 mm.
    seed : int, optional
        Fixes the moves.

    Returns
    -------
    dict of str to BundleFit
    """
    if not isinstance(bundles, Mapping):
        raise OptionError('Give bundles by name, as in {"cst": tracts}.')
    options = {"together": together, "energy": energy, "steps": steps, "seed": seed}
    fitter, given = _Fitter.of(tensors, lesion=lesion, freeze=freeze, **options), {}
    for name, tracts in bundles.items():
        given[name] = tracts = tracts[tracts.lengths > 0]
        if not len(tracts):
            raise DataError(f"The bundle {name} has no streamline of any length.")
        check_overlap(tracts, tensors.grid, name, "the tensors")
        is_coarse = tracts.lengths.sum() > 3 * fitter.scale * len(tracts.points)
        if is_coarse or len(tracts.points) > _MAX_POINTS:  # too coarse to bend, or needlessly fine
            given[name] = resample(tracts, spacing=2 * fitter.scale)
    return fitter.fit(given, Transform(np.eye(4), moving=tensors.grid), _TETHERS["placed"])


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Anneals at adult size: `tensors` and the obstacles are enlarged by 1 / `scale`."""

    scale: float
    grid: Grid
    tensors: TensorField
    peaks: Array | None
    lesion: Obstacle | None
    frozen: Obstacle | None
    together: bool
    is_guarded: bool
    steps: int
    seed: int

    @classmethod
    def of(cls, field: Field, **given: Any) -> "_Fitter":
        tensors, defaults = as_tensors(field), keyword_defaults(fit_bundles)
        for name in given.keys() - defaults.keys():
            raise OptionError(
                f"An atlas fit has no option {name!r}. It has: {', '.join(defaults)}."
            )
        options = defaults | given
        check_choice("energy", options["energy"], ("guarded", "printed"))
        check_count("steps", options["steps"], 0)
        check_count("seed", options["seed"], 0)
        lesions, frozen = as_list(options["lesion"]), as_list(options["freeze"])
        for region in *lesions, *frozen:
            check_reach(region, tensors.grid.bounds, "the tensors")
        notice_scale(scale := anatomy_scale(tensors.mask))
        return cls(
            scale,
            tensors.grid,
            rescaled(tensors, 1 / scale),
            None if isinstance(field, TensorField) else peaks_in(field).data,
            Obstacle.of(lesions, scale) if lesions else None,
            Obstacle.of(frozen, scale) if frozen else None,
            options["together"],
            options["energy"] == "guarded",
            options["steps"],
            options["seed"],
        )

    def fit(
        self, bundles: Mapping[str, Tractogram], placement: Transform, tether: float
    ) -> dict[str, BundleFit]:
        shared = self._data_term() if self.peaks is None else None
        bundles = rescaled(bundles, 1 / self.scale)

        def fit_group(names: list[str]) -> dict[str, BundleFit]:
            own = self._for(Tractogram.concatenate(bundles[name] for name in names))
            mobilities = [mobility_of(bundles[name].points, self.frozen) for name in names]
            clear = [
                self._clear(bundles[n], mobility)
                for n, mobility in zip(names, mobilities, strict=True)
            ]
            moves = self._moves(shared or own._data_term(), clear, tether)
            return {
                name: own._result(
                    name, bundles[name], _apply_moves(moves, tracts, mobility), mobility, placement
                )
                for name, tracts, mobility in zip(names, clear, mobilities, strict=True)
            }

        groups = [list(bundles)] if self.together and bundles else [[name] for name in bundles]
        return {
            k: v for fits in run_all(fit_group, groups, "Fitting bundles") for k, v in fits.items()
        }

    def _for(self, tracts: Tractogram) -> "_Fitter":
        if self.peaks is None:
            return self
        return replace(self, tensors=along_peaks(self.tensors, self.peaks, tracts))

    def _data_term(self) -> DataTerm:
        field = self.tensors
        values = np.maximum(field._eigenvalues, 1e-9)
        flat = np.zeros((np.prod(field.grid.shape), 6), dtype=np.float32)
        flat[:, :3] = _OUTSIDE if self.is_guarded else 1e-6
        if self.is_guarded:  # else CSF, which diffuses most, would attract every bundle
            values = np.maximum(values / values.mean(axis=1, keepdims=True), 0.15)
        filled = field._eigenvalues[:, 0] > 0
        flat[field._voxels[filled]] = compose(values, field._eigenvectors)[filled]
        if self.lesion is None:
            return DataTerm(flat.ravel(), lattice(field.shape, field.affine), *no_lesion())
        distances = self.lesion.distances
        depths = np.maximum(self.lesion.margin - distances.data, 0).ravel(order="F")
        to_depths = affine_rows(distances.grid._inverse)
        return DataTerm(
            flat.ravel(), lattice(field.shape, field.affine), depths, distances.shape, to_depths
        )

    def _moves(self, data_term: DataTerm, bundles: list[Tractogram], tether: float) -> Array:
        rng, (sample, weights) = np.random.default_rng(self.seed), sample_of(bundles)
        points = sample.points.astype(np.float64)
        seen = np.isfinite(self.tensors.mask.sample(points, interpolation="nearest"))
        partners = partners_of(sample, rng)
        shape = RestShape(
            points, sample.offsets, weights, 1.0 * seen, partners, 1.0 * self.is_guarded, tether
        )
        return anneal(data_term, shape, mobility_of(points, self.frozen), self.steps, rng)

    def _clear(self, tracts: Tractogram, mobility: Array) -> Tractogram:
        return tracts if self.lesion is None else pushed_aside(tracts, self.lesion, mobility)

    def _result(
        self,
        name: str,
        start: Tractogram,
        tracts: Tractogram,
        mobility: Array,
        placement: Transform,
    ) -> BundleFit:
        tracts = self._clear(tracts, mobility)
        if self.lesion is not None and (caught := self.lesion.met_by(tracts)).any():
            if caught.all():
                raise DataError(f"{name} finds no way around the lesion. Is it frozen there?")
            notice(
                "Atlas",
                f"{caught.sum()} streamlines of {name} find no way around the lesion: left out.",
            )
            start, tracts = start[~caught], tracts[~caught]
        before = float(np.median(with_support(start, self.tensors).point_data["angle"]))
        tracts, start = rescaled((with_support(tracts, self.tensors), start), self.scale)
        return BundleFit(replace(tracts, grid=self.grid), start, before, placement)


def _apply_moves(moves: Array, tracts: Tractogram, mobility: Array) -> Tractogram:
    points = tracts.points.astype(np.float64)
    spare = points.copy()

    def work(lines: slice) -> None:
        replay(moves, points, tracts.offsets[lines.start : lines.stop + 1], mobility, spare)

    run_all(work, streamline_blocks(tracts, 5000))
    return replace(tracts, points=points)
