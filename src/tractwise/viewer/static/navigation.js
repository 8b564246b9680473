// Moving through the data: the cursor, slices, zoom, the 3D view and contrast.
import { setLayer, windowOf } from "./layers.js";
import * as space from "./space.js";
import { setLook, store } from "./store.js";

const { clamp, minus, moved } = space;

export const moveCursor = (point) => setLook({ cursor: space.toWorld(space.nearestVoxel(point)) });

export function stepSlice(axis, steps) {
  moveCursor(moved(space.toWorld(space.cursorVoxel()), space.column(axis), steps));
}

/** Zoom a tile, keeping still what lies at a place on the screen, or else the cursor. */
export function zoom(tile, factor, at) {
  if (!tile.isSlice) return setLook({ zoom_3d: clamp(store.look.zoom_3d * factor, 0.3, 30) });
  const next = clamp(store.look.zoom * factor, 0.5, 40);
  const way = minus(at ? tile.toWorld(at) : space.toWorld(space.cursorVoxel()), tile.center);
  // The other slices zoom toward the cursor's depth.
  const middle = moved(store.look.pan, moved(...store.overview.space.bounds), 0.5);
  const whole = moved(way, tile.toward, -tile.depth(middle));
  setLook({ zoom: next, pan: moved(store.look.pan, whole, 1 - store.look.zoom / next) });
}

export function resetView() {
  const layers = store.look.layers.map((layer) => ({ ...layer, window: null }));
  setLook({ zoom: 1, zoom_3d: 1, pan: [0, 0, 0], azimuth: -60, elevation: 15, layers });
}

// Each of these begins a drag, and returns what follows the pointer.

export const pointing = (tile) => (at) => moveCursor(tile.toWorld(at));

export function panning(tile, from) {
  const { pan } = store.look;
  return (at) => setLook({ pan: moved(pan, minus(tile.toWorld(from), tile.toWorld(at))) });
}

export function turning(from) {
  const { azimuth, elevation } = store.look;
  return ([x, y]) =>
    setLook({
      azimuth: azimuth + (x - from[0]) / 2,
      elevation: clamp(elevation + (y - from[1]) / 2, -90, 90),
    });
}

export function contrasting(from) {
  const [low, high] = windowOf(store.look.layers[0]);
  return ([x, y]) => {
    const start = low + ((x - from[0]) / 600) * (high - low);
    setLayer(0, { window: [start, start + (high - low) * 2 ** ((y - from[1]) / 150)] });
  };
}
