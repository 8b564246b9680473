// Keeps each bundle's sample of streamlines, and its numbers, in step with the server.
import { ask, askBytes, oneAtATime } from "./api.js";
import { isSettled } from "./edits.js";
import { toSize } from "./space.js";
import { activeBundle, emit, on, store } from "./store.js";
import { Mesh } from "./tubes.js";

const MOST_DRAWN = 14_000; // streamlines of all bundles together
const REPAINT = 1500; // ms between pictures while many bundles arrive
const known = new Map();
const prepared = new Set();
const selection = ({ source, steps, shift, min_length, max_length }) =>
  JSON.stringify([source, steps, shift, min_length, max_length, store.overview.fit]);

/** `count`, `total`, `length`, `fa`, `drawn` and `command`; or an `error`; or nothing yet. */
export const summaryOf = (bundle) => known.get(bundle.id)?.summary;
export const isCurrent = (bundle) =>
  isSettled() && known.get(bundle.id)?.counted === selection(bundle);

function meshOf({ bytes, drawn }) {
  if (!drawn) return null;
  const offsets = new Uint32Array(bytes, 0, drawn + 1);
  const points = new Float32Array(bytes, offsets.byteLength);
  return new Mesh(points, offsets);
}

/** The fraction of each sample that is drawn. */
export function drawnShare() {
  const shown = store.dissection.bundles.filter(({ visible }) => visible);
  const total = shown.reduce((sum, { id }) => sum + (known.get(id)?.drawn ?? 0), 0);
  return Math.min(MOST_DRAWN / total, 1);
}

/** The `mesh` and `color` of each bundle that is shown. */
export function drawnBundles() {
  const share = drawnShare();
  return store.dissection.bundles.flatMap(({ id, visible, color, steps }) => {
    const { mesh, drawn } = known.get(id) ?? {};
    // A whole brain would hide the slices that regions are drawn on.
    const isWhole = !steps.length && !color && drawn >= 3000;
    mesh?.limit(Math.ceil(share * drawn));
    return mesh && visible ? [{ mesh, color, isWhole }] : [];
  });
}

/** The drawn point that is nearest to the eye, of those under a place on the screen. */
export function pointUnder(tile, at, reach = 5) {
  const ray = tile.toWorld(at);
  const [x, y, z] = tile.toward;
  const most = Math.max(reach * tile.pixel, toSize(1.2)) ** 2;
  let nearest = { depth: -Infinity, point: null };
  for (const { points } of drawnBundles().map(({ mesh }) => mesh)) {
    for (let i = 0; i < points.length; i += 3) {
      const [a, b, c] = [points[i] - ray[0], points[i + 1] - ray[1], points[i + 2] - ray[2]];
      const depth = a * x + b * y + c * z;
      if (depth > nearest.depth && a * a + b * b + c * c - depth * depth < most) {
        nearest = { depth, point: [...points.subarray(i, i + 3)] };
      }
    }
  }
  return nearest.point;
}

let painted = 0;

function show() {
  painted = performance.now();
  emit("paint");
}

async function fetchBundle(bundle, entry) {
  const { revision } = store.confirmed;
  const asked = { bundle: bundle.id };
  // An answer that an edit overtook may be of either state, so it is asked for again.
  const answered = () =>
    revision === store.confirmed.revision && isSettled() ? selection(bundle) : null;
  if (bundle.visible && entry.sampled !== selection(bundle)) {
    const lines = await askBytes("lines", asked);
    entry.mesh?.release();
    Object.assign(entry, { mesh: meshOf(lines), drawn: lines.drawn, sampled: answered() });
    if (bundle.id === activeBundle()?.id || performance.now() - painted > REPAINT) show();
  }
  if (entry.counted !== selection(bundle) || entry.name !== bundle.name) {
    entry.summary = await ask("summary", asked);
    Object.assign(entry, { counted: answered(), name: bundle.name });
  }
  entry.summary.drawn = entry.drawn;
}

const follow = oneAtATime(async () => {
  const { bundles } = store.confirmed.dissection;
  const active = activeBundle(store.confirmed.dissection);
  for (const [id, entry] of known) {
    if (bundles.some((bundle) => bundle.id === id)) continue;
    entry.mesh?.release();
    known.delete(id);
  }
  for (const bundle of bundles.toSorted((a, b) => (b === active) - (a === active))) {
    if (!known.has(bundle.id)) known.set(bundle.id, {});
    const entry = known.get(bundle.id);
    try {
      await fetchBundle(bundle, entry);
    } catch (error) {
      entry.mesh?.release();
      known.set(bundle.id, { summary: { error: error.message } });
    }
    emit("summary");
  }
  show();
  if (active && !prepared.has(active.source)) {
    prepared.add(active.source);
    ask("prepare", { bundle: active.id }).catch(() => null); // its summary shows any error
  }
});

export function watchStreamlines() {
  on("confirmed", follow);
  on("dissection", show);
  return follow();
}
