// Keeps each bundle's sample of streamlines, and its numbers, in step with the server.
import { ask, askBytes, oneAtATime } from "./api.js";
import { isSettled } from "./edits.js";
import { scene } from "./scene.js";
import { activeBundle, emit, on, store } from "./store.js";

const known = new Map();
const prepared = new Set();
const selection = ({ source, steps, shift }) =>
  JSON.stringify([source, steps, shift, store.overview.fit]);

/** `count`, `total`, `length`, `fa`, `drawn` and `command`; or an `error`; or nothing yet. */
export const summaryOf = (bundle) => known.get(bundle.id)?.summary;
export const isCurrent = (bundle) =>
  isSettled() && known.get(bundle.id)?.counted === selection(bundle);

function meshOf({ bytes, drawn }) {
  if (!drawn) return null;
  const offsets = new Uint32Array(bytes, 0, drawn + 1);
  const points = new Float32Array(bytes, offsets.byteLength);
  const mesh = new niivue.NVMesh(points, offsets, "", new Uint8Array(4), 1, true, scene.gl);
  return Object.assign(mesh, { fiberLength: 1e-3, fiberDither: 0.25 });
}

function show() {
  scene.meshes = [];
  for (const bundle of store.dissection.bundles) {
    const { mesh, drawn } = known.get(bundle.id) ?? {};
    if (!mesh || !bundle.visible) continue;
    if (mesh.painted !== bundle.color) {
      const rgb = (bundle.color ?? "#000000").match(/\w\w/g).map((hex) => Number.parseInt(hex, 16));
      mesh.rgba255 = new Uint8Array([...rgb, 0]);
      Object.assign(mesh, { painted: bundle.color, fiberColor: bundle.color ? "Fixed" : "Local" });
      mesh.updateFibers(scene.gl);
    }
    // A whole brain would hide the slices that regions are drawn on.
    mesh.isWhole = !bundle.steps.length && !bundle.color && drawn >= 3000;
    scene.meshes.push(mesh);
  }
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
    entry.mesh?.unloadMesh(scene.gl);
    Object.assign(entry, { mesh: meshOf(lines), drawn: lines.drawn, sampled: answered() });
    show();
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
    entry.mesh?.unloadMesh(scene.gl);
    known.delete(id);
  }
  for (const bundle of bundles.toSorted((a, b) => (b === active) - (a === active))) {
    if (!known.has(bundle.id)) known.set(bundle.id, {});
    const entry = known.get(bundle.id);
    try {
      await fetchBundle(bundle, entry);
    } catch (error) {
      entry.mesh?.unloadMesh(scene.gl);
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
