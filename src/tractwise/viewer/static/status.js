// The bottom line: how the tool in hand works, and the values under the pointer or the cursor.
import { ask, oneAtATime } from "./api.js";
import { byId, rounded } from "./dom.js";
import { factsOf, nameOf } from "./layers.js";
import { clickedRadius, cursorVoxel, millimeters, toWorld } from "./space.js";
import { on, store } from "./store.js";

const HINTS = {
  place: "Drag on a slice to move the bundle into place. Esc ends.",
  move: "Click to place the cursor. Scroll through slices. Drag a region to move it.",
  polygon: "Click each corner, then the first again; or drag freehand. Esc cancels.",
  oval: "Drag on a slice to draw an oval.",
  rectangle: "Drag on a slice to draw a rectangle.",
  sphere: "Click a slice or a streamline for a RADIUS mm sphere, or drag from its center.",
  brush: "Drag to paint, on any slices; Ctrl+drag erases. Esc ends the region.",
  label: "Click a label to make it a region.",
  select: "In 3D, draw across or around the streamlines to keep. Right-drag turns.",
  delete: "In 3D, draw across or around the streamlines to remove. Right-drag turns.",
  cut: "In 3D, draw across streamlines to cut off their shorter part. Right-drag turns.",
};
let pointed = null;

function valueText(layer, value) {
  const label = factsOf(layer)?.names?.[value];
  if (label && label !== String(value)) return `${label} (${value})`;
  const numbers = [value].flat().map((one) => rounded(one, Array.isArray(value) ? 2 : 4));
  return `${nameOf(layer.map).short} ${label ?? numbers.join(" ")}`;
}

const probe = oneAtATime(async () => {
  if (!store.overview.space) return;
  const point = pointed ?? toWorld(cursorVoxel());
  const { layers } = store.look;
  const values = await ask("values", { point, layers }).catch(() => []);
  const texts = values.map((value, n) => valueText(layers[n], value));
  const place = `${point.map((value) => millimeters(value, 1)).join(", ")} mm`;
  byId("values").textContent = [place, ...texts].join("  ·  ");
});

export function showValues(point) {
  if (point === null && pointed === null) return;
  pointed = point;
  probe();
}

export function watchStatus() {
  const hint = () => {
    byId("hint").textContent = HINTS[store.tool].replace("RADIUS", clickedRadius());
  };
  on("tool", hint);
  on("look layers", probe);
  hint();
  probe();
}
