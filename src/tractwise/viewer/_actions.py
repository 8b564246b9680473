"""What the page can have computed. A new action is a class here, and a form in `actions.js`.

An action's `run` does the long work and changes nothing. It returns the step that keeps the
result and says what came of it, which a cancelled job never takes.
"""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from tractwise._runtime.errors import OptionError
from tractwise.core.odf_field import as_tensors
from tractwise.core.tractogram import Tractogram
from tractwise.viewer._session import Session
from tractwise.viewer._workspace import Shape

Keep = Callable[[], str]
_MAX_SEEDS = 64  # per voxel; results are held in memory
_MAX_FITTED = 10_000  # streamlines
_PLACED = ", placed"


class _Action(Struct, tag_field="action", forbid_unknown_fields=True):
    pass


class Track(_Action, tag="track"):
    """Track the whole brain, or from a region."""

    method: str
    seeds: Shape | None
    seeds_per_voxel: Annotated[int, Meta(le=_MAX_SEEDS)]
    min_fa: float
    max_angle: float
    min_length: float

    def run(self, session: Session) -> Keep:
        """Track."""
        from tractwise.tracking.tracker import track

        names = ("method", "seeds_per_voxel", "min_fa", "max_angle", "min_length")
        options = {name: getattr(self, name) for name in names}
        seeds = self.seeds and session.catalog.region(self.seeds)
        tracts = track(session.catalog.followed(), seeds=seeds, **options)
        origin = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in options.items())

        def keep() -> str:
            if not len(tracts):
                return "No streamline was found. Try a lower FA or a shorter length."
            title = "From a region" if seeds else "Whole brain"
            session.add_results({f"{title}, {self.method}": tracts}, f"Tracked with {origin}.")
            return f"Tracked {len(tracts):,} streamlines."

        return keep


class Connect(_Action, tag="connect"):
    """Find the bundles between two regions."""

    method: str
    regions: tuple[Shape, Shape]

    def run(self, session: Session) -> Keep:
        """Connect."""
        from tractwise.pathways.connect import connect, describe

        if self.regions[0] == self.regions[1]:
            raise OptionError("Choose two different regions to connect.")
        regions = [session.catalog.region(shape) for shape in self.regions]
        connections = connect(session.catalog.followed(), regions, method=self.method)
        routes = connections.routes

        def keep() -> str:
            for number, route in enumerate(routes, 1):
                test = "" if math.isnan(route.p_value) else f", p = {route.p_value:.2g}"
                test += "" if math.isnan(route.support) else f", {describe(route)}"
                origin = f"Connected with {self.method}: cost {route.cost:.3g}{test}."
                session.add_results({f"Route {number}": route.tracts}, origin)
            message = f"Found {len(routes)} route{'s' if len(routes) > 1 else ''}, best first."
            if any(route.bridged > 0 for route in routes):
                message += " Where it has no fibers, a route is bridged by a guess."
            why = "".join(f" The best route {route.reason}." for route in connections.rejected[:1])
            return message if routes else f"Nothing connects these regions.{why}"

        return keep


class Place(_Action, tag="place"):
    """Place a bundle of the atlas on the brain, by the initial registration alone."""

    name: str

    def run(self, session: Session) -> Keep:
        """Align."""
        from tractwise.atlas.fit import fit_atlas
        from tractwise.io.tracts.atlases import load_atlas

        field, atlas = session.catalog.field(), load_atlas().only([self.name])
        fit, *_ = fit_atlas(
            field, atlas, transform=session.catalog.placement(field), steps=0
        ).values()
        if fit is None:
            raise OptionError(f"This scan does not cover {self.name}.")
        tracts = Tractogram(fit.tracts.points, fit.tracts.offsets)

        def keep() -> str:
            session.add_results(
                {f"{self.name}{_PLACED}": tracts}, "From the atlas; not yet fitted."
            )
            return "It is placed. Drag it if it is off, then fit it."

        return keep


class Anneal(_Action, tag="anneal"):
    """Fit a bundle's whole source to the tensors."""

    bundle: str
    lesion: Shape | None
    freeze: Shape | None

    def run(self, session: Session) -> Keep:
        """Fit."""
        from tractwise.atlas.fit import fit_bundles

        catalog, bundle = session.catalog, session.bundle(self.bundle)
        start, name = catalog.dissector(bundle).tracts, bundle.name.removesuffix(_PLACED)
        if len(start) > _MAX_FITTED:
            raise OptionError(f"{name} has {len(start):,} streamlines: too many for one bundle.")
        lesion, freeze = (catalog.region(x) if x else () for x in (self.lesion, self.freeze))
        fit = fit_bundles(catalog.field(), {name: start}, lesion=lesion, freeze=freeze)[name]
        guessed = fit.pieces(supported=False)
        support_text = (
            f"{fit.support:.0%} of it is supported by the tensors; red marks what is a guess."
        )

        def keep() -> str:
            results = {name: Tractogram(fit.tracts.points, fit.tracts.offsets)}
            if len(guessed):
                results[f"{name}, a guess"] = guessed
            colors = ["#59b3ff", "#ff4d26"]
            session.add_results(results, f"Fitted: {support_text}", colors, hide=bundle.id)
            return f"Fitted {name}. {support_text}"

        return keep


class Fit(_Action, tag="fit"):
    """Fit the scan without its rejected slices, with the settings of the opened fit."""

    def run(self, session: Session) -> Keep:
        """Fit."""
        from tractwise.workflows import fit

        catalog, contents = session.catalog, session.catalog.contents
        scan, options = catalog.scan(session.workspace.dissection.rejected), {}
        if contents.is_fit_of_scan():
            earlier = contents.provenance.get("parameters", {})
            names = ("denoise", "estimator", "max_b", "fix_gradients")
            options = {name: earlier[name] for name in names if name in earlier}
            if "Denoising" in scan.metadata:  # as in the corrected scan that run writes
                options.pop("denoise", None)
            options["mask"] = catalog.field().mask
        with tempfile.TemporaryDirectory(dir=session.store.folder) as scratch:
            tensors = as_tensors(fit(scan, Path(scratch), **options))

        def keep() -> str:
            session.set_fit(tensors)
            assert scan.rejected is not None
            after = "The streamlines are from the old fit: track again." if contents.tracts else ""
            return f"Fitted without {scan.rejected.sum()} rejected slice images. {after}".strip()

        return keep


Action = Track | Connect | Place | Anneal | Fit
