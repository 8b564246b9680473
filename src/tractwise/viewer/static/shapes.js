// The geometry of regions: their outlines, their handles, and how they move.
import * as space from "./space.js";

const { minus, moved, norm, toVoxel, toWorld } = space;
const ring = (place) =>
  Array.from({ length: 48 }, (_, n) =>
    place(Math.cos((n * Math.PI) / 24), Math.sin((n * Math.PI) / 24)),
  );

/** The axis and the index of the slice that a flat shape was drawn on. */
export function sliceOf({ points }) {
  const voxels = points.map(toVoxel);
  const spans = [0, 1, 2].map((axis) => {
    const values = voxels.map((voxel) => voxel[axis]);
    return Math.max(...values) - Math.min(...values);
  });
  const axis = spans.indexOf(Math.min(...spans));
  return { axis, index: Math.round(voxels[0][axis]) };
}

/** Whether only the server knows its outline. */
export const isVoxels = ({ kind }) => kind === "mask" || kind === "brush";

export function middleOf(region) {
  if (region.kind === "sphere") return region.center;
  const sum = region.points.reduce((total, point) => moved(total, point));
  return space.scaled(sum, 1 / region.points.length);
}

/** Whether a tile shows the shape's own slice, or cuts the sphere. */
export function liesOn(region, tile) {
  if (!tile.isSlice || isVoxels(region) || region.kind === "stroke") return false;
  if (region.kind === "sphere") return Math.abs(tile.depth(region.center)) < region.radius;
  return region.points.every((point) => Math.abs(toVoxel(point)[tile.axis] - tile.index) < 0.01);
}

/** Points in the world. Of a sphere, that is where a slice cuts it, or its rim in 3D. */
export function outline(region, tile) {
  if (region.kind === "polygon") return region.points;
  if (region.kind === "sphere") {
    const depth = tile.isSlice ? tile.depth(region.center) : 0;
    if (Math.abs(depth) >= region.radius) return [];
    const radius = Math.sqrt(region.radius ** 2 - depth ** 2);
    return ring((x, y) => moved(moved(region.center, tile.right, radius * x), tile.up, radius * y));
  }
  const [a, b] = region.points.map(toVoxel);
  const [u, v] = [0, 1, 2].filter((axis) => axis !== sliceOf(region).axis);
  const along = (axis, share) => a[axis] + ((share + 1) / 2) * (b[axis] - a[axis]);
  const place = (x, y) => toWorld(a.with(u, along(u, x)).with(v, along(v, y)));
  return region.kind === "oval"
    ? ring(place)
    : [place(-1, -1), place(1, -1), place(1, 1), place(-1, 1)];
}

export const handles = (region, tile) =>
  region.kind === "sphere" ? outline(region, tile).slice(0, 1) : region.points;

export function encloses(region, tile, [x, y]) {
  const corners = outline(region, tile).map((point) => tile.toScreen(point));
  return corners.reduce((isInside, [x0, y0], n) => {
    const [x1, y1] = corners.at(n - 1);
    return isInside !== (y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0));
  }, false);
}

const short = (value) => Number(space.millimeters(value, 1)); // keeps the select command short

export const sphere = (center, radius) => ({
  kind: "sphere",
  center: center.map(short),
  radius: short(Math.max(radius, space.toSize(0.1))),
});

export function shifted(region, way) {
  if (region.kind === "sphere") return sphere(moved(region.center, way), region.radius);
  return { ...region, points: region.points.map((point) => moved(point, way)) };
}

export function reshaped(region, handle, point) {
  if (region.kind === "sphere") return sphere(region.center, norm(minus(point, region.center)));
  return { ...region, points: region.points.with(handle, point) };
}

export function describe(region) {
  if (region.kind === "mask") return region.name;
  if (region.kind === "sphere") return `Sphere, radius ${region.radius} mm`;
  if (region.kind === "brush") return "Painted";
  if (region.kind === "stroke") return region.closed ? "Loop in 3D" : "Stroke in 3D";
  const kind = region.kind[0].toUpperCase() + region.kind.slice(1);
  return `${kind}, ${space.PLANES[sliceOf(region).axis]}`;
}
