// Strokes across the 3D view, the brush, and clicks on labels. Each returns what follows the pointer.
import { ask } from "./api.js";
import { addRegion, editBundle } from "./bundles.js";
import { addMask } from "./files.js";
import { shown } from "./layers.js";
import { tell } from "./messages.js";
import { minus, norm, toSize } from "./space.js";
import { activeBundle, setTool, store } from "./store.js";

/** The operation of each tool that makes a stroke. */
export const STROKES = { select: "and", delete: "not", cut: "trim" };
const SPACING = 4; // pixels between the points of a path

export const brushRadius = () => store.brush ?? toSize(2);

function tracing(tile, from, draft, finish) {
  const places = [from];
  const show = () =>
    setTool({
      draft: { ...draft, toward: tile.toward, points: places.map((at) => tile.toWorld(at)) },
    });
  show();
  return (at, isDone) => {
    if (!store.draft) return; // cancelled
    if (norm(minus(at, places.at(-1))) >= (isDone ? 1 : SPACING)) places.push(at);
    show();
    if (isDone) finish(store.draft, places);
  };
}

/** A stroke that comes back near its start is a loop, and takes all that lies within. */
export function stroking(tile, from) {
  const operation = STROKES[store.tool];
  return tracing(tile, from, { kind: "stroke", operation }, ({ points, toward }, places) => {
    setTool({ draft: null });
    if (places.length < 2) return tell("Hold the button, and draw across the streamlines.");
    const farthest = Math.max(...places.map((at) => norm(minus(at, from))));
    const closed = norm(minus(places.at(-1), from)) < 0.3 * farthest;
    addRegion({ kind: "stroke", points, toward, closed }, operation);
    setTool({ picked: null });
  });
}

/** It adds to the picked region if that was painted, so that one region can span many slices. */
export function brushing(tile, from, erases) {
  const draft = { kind: "dab", operation: store.operation, radius: brushRadius(), erases };
  return tracing(tile, from, draft, ({ points, toward, radius }) => {
    const dab = { points, toward, radius, erases };
    const { picked } = store;
    setTool({ draft: null });
    if (activeBundle()?.steps[picked]?.region.kind === "brush") {
      editBundle(activeBundle().id, ({ steps }) => steps[picked].region.dabs.push(dab));
    } else if (erases) tell("Pick a painted region to erase from.");
    else addRegion({ kind: "brush", dabs: [dab] });
  });
}

export const labelLayer = () => shown.layers.findLast(({ labels }) => labels);

export function pickingLabel(tile, at) {
  return async (_, isDone) => {
    const map = labelLayer()?.map;
    if (!isDone || !map) return;
    const [label] = await ask("values", { point: tile.toWorld(at), layers: [{ map }] });
    if (label) await addMask(map, [label]);
    else tell("There is no label here.");
  };
}
