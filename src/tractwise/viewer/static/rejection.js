// The raw scan's slice images that a fit leaves out: marking, rejecting and restoring them.
import { edit } from "./edits.js";
import { newLayer } from "./layers.js";
import { moveCursor } from "./navigation.js";
import * as space from "./space.js";
import { setLook, store } from "./store.js";

const { dot, moved } = space;
const isRaw = ({ map }) => map === "scan" || map.endsWith(" of repeats");

export const rejected = () => store.dissection.rejected ?? store.scan.flagged;
export const isListed = (list, volume, slice) => list.some(([v, s]) => v === volume && s === slice);

/** The volume of the scan that is on the screen, or null. */
export function shownVolume() {
  const [layer] = store.look.layers;
  return store.scan && layer && isRaw(layer) ? (layer.volume ?? 0) : null;
}

const placeOf = (point) => dot(store.scan.toSlice, point) + store.scan.toSlice[3];

/** The scan's own number for the slice at the cursor. */
export const cursorSlice = () => Math.round(placeOf(space.toWorld(space.cursorVoxel())));

function onSlice(point, slice) {
  const normal = store.scan.toSlice.slice(0, 3);
  return moved(point, normal, (slice - placeOf(point)) / dot(normal, normal));
}

export function showScan(volume, { map, slice } = {}) {
  const [layer, ...overlays] = store.look.layers;
  const kind = map ?? (isRaw(layer) ? layer.map : "scan");
  const { bvals } = store.scan;
  const next = space.clamp(volume, 0, bvals.length - 1);
  // A window that the user set holds within a shell, so that volumes can be compared.
  const isAlike = layer.map === kind && Math.abs(bvals[next] - bvals[layer.volume ?? 0]) < 80;
  setLook({ layers: [{ ...(isAlike ? layer : newLayer(kind)), volume: next }, ...overlays] });
  if (slice !== undefined) moveCursor(onSlice(space.toWorld(space.cursorVoxel()), slice));
}

export function toggleRejected(volume, slice) {
  if (volume === null) return;
  const others = rejected().filter(([v, s]) => v !== volume || s !== slice);
  const next = others.length < rejected().length ? others : [...others, [volume, slice]];
  next.sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  edit((dissection) => Object.assign(dissection, { rejected: next }));
}

/** Frame a rejected slice image, and point at it from the sides of the other planes. */
export function paintRejected(pen, tile) {
  if (shownVolume() === null || !tile.isSlice) return;
  const [left, top, width, height] = tile.rect;
  const normal = space.unit(store.scan.toSlice.slice(0, 3));
  Object.assign(pen, { strokeStyle: "#ff5a4f", fillStyle: "#ff8a80", lineWidth: 3 });
  for (const [, slice] of rejected().filter(([volume]) => volume === shownVolume())) {
    if (Math.abs(dot(normal, tile.toward)) < 0.7) {
      const [x, y] = tile.toScreen(onSlice(tile.center, slice));
      const isLevel = Math.abs(dot(normal, tile.up)) > 0.7;
      const level = `M${left + 24} ${y}h22M${left + width - 24} ${y}h-22`;
      pen.stroke(new Path2D(isLevel ? level : `M${x} ${top + 24}v22M${x} ${top + height}v-22`));
    } else if (Math.round(placeOf(tile.center)) === slice) {
      pen.strokeRect(left + 3, top + 3, width - 6, height - 6);
      Object.assign(pen, { font: "bold 13px system-ui, sans-serif", textAlign: "right" });
      pen.fillText("Rejected", left + width - 12, top + height - 12);
    }
  }
}
