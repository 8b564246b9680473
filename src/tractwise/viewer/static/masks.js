// The outlines of masks and painted regions, traced along the faces of their voxels.
import { askBytes } from "./api.js";
import { axesWithin } from "./cameras.js";
import { complain } from "./messages.js";
import { shape, toWorld } from "./space.js";
import { activeBundle, emit } from "./store.js";

const KEPT = 40; // masks
const fetched = new Map();

function voxelsOf(region) {
  const key = region.asset ?? JSON.stringify(region);
  if (!fetched.has(key)) {
    // Until it comes, a painted region is shown as it was before its last dab.
    const before = region.dabs && JSON.stringify({ ...region, dabs: region.dabs.slice(0, -1) });
    fetched.set(key, fetched.get(before) ?? null);
    if (fetched.size > KEPT + (activeBundle()?.steps.length ?? 0))
      fetched.delete(fetched.keys().next().value);
    askBytes(`${region.kind}-voxels`, region).then(({ bytes }) => {
      fetched.set(key, new Uint8Array(bytes));
      emit("paint");
    }, complain);
  }
  return fetched.get(key);
}

/** Pairs of world points. */
export function maskEdges(region, { axis, index }) {
  const voxels = voxelsOf(region);
  if (!voxels) return [];
  const sizes = shape();
  const strides = [1, sizes[0], sizes[0] * sizes[1]];
  const [u, v] = axesWithin(axis);
  const holds = (i, j) =>
    i >= 0 &&
    j >= 0 &&
    i < sizes[u] &&
    j < sizes[v] &&
    voxels[index * strides[axis] + i * strides[u] + j * strides[v]] > 0;
  const corner = (i, j) => toWorld([index, index, index].with(u, i - 0.5).with(v, j - 0.5));
  const edges = [];
  for (let i = 0; i <= sizes[u]; i++) {
    for (let j = 0; j <= sizes[v]; j++) {
      if (holds(i, j) !== holds(i - 1, j)) edges.push([corner(i, j), corner(i, j + 1)]);
      if (holds(i, j) !== holds(i, j - 1)) edges.push([corner(i, j), corner(i + 1, j)]);
    }
  }
  return edges;
}

/** The middle one of its voxels, in the world. */
export function maskMiddle(region) {
  const inside = [];
  voxelsOf(region)?.forEach((value, n) => {
    if (value) inside.push(n);
  });
  if (!inside.length) return null;
  const [n, [width, height]] = [inside[inside.length >> 1], shape()];
  return toWorld([n % width, Math.floor(n / width) % height, Math.floor(n / width / height)]);
}
