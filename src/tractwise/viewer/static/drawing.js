// Drawing regions, and moving and reshaping them. Each gesture returns what follows the pointer.
import { addRegion, editBundle } from "./bundles.js";
import { tell } from "./messages.js";
import * as shapes from "./shapes.js";
import { clickedRadius, minus, moved, norm } from "./space.js";
import { activeBundle, setTool, store } from "./store.js";
import { pointUnder } from "./streamlines.js";

const GRIP = 8; // pixels
const isNear = (a, b, reach = GRIP) => norm(minus(a, b)) <= reach;

/** Drags the active bundle's streamlines along a slice. */
function placing(tile, from) {
  const { id, shift = [0, 0, 0] } = activeBundle() ?? {};
  let isFirst = true;
  return (at) => {
    if (!id || (isFirst && isNear(at, from, 3))) return;
    const next = moved(shift, minus(tile.toWorld(at), tile.toWorld(from)));
    editBundle(id, (bundle) => Object.assign(bundle, { shift: next }), { amend: !isFirst });
    isFirst = false;
  };
}

export function drawing(tile, from) {
  if (store.tool === "place") return placing(tile, from);
  if (store.tool === "polygon") return cornering(tile, from);
  const start = tile.isSlice ? tile.toWorld(from) : (pointUnder(tile, from) ?? tile.toWorld(from));
  const shapeAt = (at) =>
    store.tool === "sphere"
      ? shapes.sphere(
          start,
          isNear(at, from, 3) ? clickedRadius() : norm(minus(at, from)) * tile.pixel,
        )
      : { kind: store.tool, points: [start, tile.toWorld(at)] };
  setTool({ draft: shapeAt(from) });
  return (at, isDone) => {
    if (!store.draft) return; // cancelled
    if (!isDone) return setTool({ draft: shapeAt(at) });
    const isFlat = minus(at, from).some((side) => Math.abs(side) < 3);
    if (store.tool === "sphere" || !isFlat) return addRegion(shapeAt(at));
    setTool({ draft: null });
    tell(`Hold the button and drag from one corner of the ${store.tool} to the other.`);
  };
}

/** A click adds a corner, and a drag draws freehand. The draft's last point follows the pointer. */
function cornering(tile, from) {
  const isBegun = store.draft && shapes.liesOn(store.draft, tile);
  const corners = isBegun ? store.draft.points.slice(0, -1) : [];
  const isAt = (corner, at) => corner && isNear(tile.toScreen(corner), at);
  if (corners.length > 2 && (isAt(corners[0], from) || isAt(corners.at(-1), from))) {
    closePolygon();
    return () => null;
  }
  const before = corners.length;
  const follow = (at, isDone) => {
    if (!isAt(corners.at(-1), at)) corners.push(tile.toWorld(at));
    setTool({ draft: { kind: "polygon", points: [...corners, tile.toWorld(at)] } });
    if (isDone && !before && corners.length > 3) closePolygon();
  };
  follow(from);
  return (at, isDone) => store.draft && follow(at, isDone);
}

export function trailPolygon(tile, at) {
  if (store.draft?.kind !== "polygon" || !shapes.liesOn(store.draft, tile)) return;
  setTool({ draft: shapes.reshaped(store.draft, -1, tile.toWorld(at)) });
}

export function closePolygon() {
  if (store.draft?.kind !== "polygon") return;
  const points = store.draft.points.slice(0, -1);
  if (points.length > 2) addRegion({ kind: "polygon", points });
  else tell("A polygon needs at least three corners.");
}

/** The step under the pointer, and the handle of it if there is one. */
export function regionAt(tile, at) {
  const steps = activeBundle()?.steps ?? [];
  const picked = steps[store.picked]?.region;
  if (picked && shapes.liesOn(picked, tile)) {
    const handle = shapes
      .handles(picked, tile)
      .findIndex((point) => isNear(tile.toScreen(point), at));
    if (handle >= 0) return { number: store.picked, handle };
  }
  const isThere = (region) =>
    tile.isSlice ? shapes.liesOn(region, tile) : region.kind === "sphere";
  const number = steps.findLastIndex(
    ({ region }) => isThere(region) && shapes.encloses(region, tile, at),
  );
  return number < 0 ? null : { number, handle: -1 };
}

export function dragging(tile, from, { number, handle }, clicked) {
  const { id, steps } = activeBundle();
  const { region } = steps[number];
  let last = null;
  setTool({ picked: number });
  return (at, isDone) => {
    if (isNear(at, last ?? from, last ? 0 : 3)) return isDone && !last && clicked(at);
    const point = tile.toWorld(at);
    const next =
      handle < 0
        ? shapes.shifted(region, minus(point, tile.toWorld(from)))
        : shapes.reshaped(region, handle, point);
    editBundle(id, (bundle) => Object.assign(bundle.steps[number], { region: next }), {
      amend: last !== null,
    });
    last = at;
  };
}
