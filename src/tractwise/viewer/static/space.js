// Vectors, and the grid that slices follow. Its axes run right, anterior and superior.
import { store } from "./store.js";

export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
export const scaled = (a, factor) => a.map((value) => value * factor);
export const moved = (a, b, factor = 1) => a.map((value, i) => value + factor * b[i]);
export const minus = (a, b) => moved(a, b, -1);
export const norm = (a) => Math.hypot(...a);
export const unit = (a) => scaled(a, 1 / norm(a));
export const cross = (a, b) =>
  [0, 1, 2].map((i) => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const PLANES = ["sagittal", "coronal", "axial"]; // by the axis that each cuts
/** A length that suits an adult human brain, at the size of this anatomy. */
export const toSize = (mm) => mm * (store.overview.space?.scale ?? 1);
/** A length as text, with `digits` decimals in an adult brain and more in a smaller one. */
export function millimeters(value, digits = 0) {
  const shown = digits + (store.overview.space?.decimals ?? 0);
  return Number(value.toFixed(shown)).toFixed(shown); // never -0
}
export const clickedRadius = () => Number(millimeters(toSize(5), 1));

export const shape = () => store.overview.space.shape;
export const column = (axis) => store.overview.space.affine.slice(0, 3).map((row) => row[axis]);

export const toWorld = (voxel) =>
  store.overview.space.affine.slice(0, 3).map((row) => dot(row, voxel) + row[3]);

export function toVoxel(point) {
  return [0, 1, 2].map((axis) => {
    const across = cross(column((axis + 1) % 3), column((axis + 2) % 3));
    return dot(across, minus(point, column(3))) / dot(across, column(axis));
  });
}

/** For WebGL: from fractions of the grid's box to the world, and back. */
export function boxToWorld() {
  const sides = [0, 1, 2].flatMap((axis) => [...scaled(column(axis), shape()[axis]), 0]);
  return [...sides, ...toWorld([-0.5, -0.5, -0.5]), 1];
}

export const worldToBox = () => new DOMMatrix(boxToWorld()).inverse().toFloat32Array();

export const nearestVoxel = (point) =>
  toVoxel(point).map((value, axis) => clamp(Math.round(value), 0, shape()[axis] - 1));

export const cursorVoxel = () => nearestVoxel(store.look.cursor ?? store.overview.space.middle);
