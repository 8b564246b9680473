// The tiles of each layout. A tile is a rectangle of the stage and a parallel projection.
import { byId } from "./dom.js";
import * as space from "./space.js";
import { store } from "./store.js";

const { column, cross, dot, minus, moved, scaled, unit } = space;
const MARGIN = 1.12;
const MOSAIC = 20; // slices
const RAW_MOSAIC = 90; // a fault of the raw scan may be in any one slice

class Tile {
  /** `axis` and `index` name the slice; the 3D view has neither. `pixel` is in mm. */
  constructor(properties) {
    Object.assign(this, properties);
    this.toward = cross(this.right, this.up);
    this.isSlice = this.axis !== undefined;
  }

  holds([x, y]) {
    const [left, top, width, height] = this.rect;
    return x >= left && x < left + width && y >= top && y < top + height;
  }

  toScreen(point) {
    const [left, top, width, height] = this.rect;
    const way = scaled(minus(point, this.center), 1 / this.pixel);
    return [left + width / 2 + dot(way, this.right), top + height / 2 - dot(way, this.up)];
  }

  toWorld([x, y]) {
    const [left, top, width, height] = this.rect;
    const along = moved(this.center, this.right, (x - left - width / 2) * this.pixel);
    return moved(along, this.up, (top + height / 2 - y) * this.pixel);
  }

  depth(point) {
    return dot(minus(point, this.center), this.toward);
  }

  /** For WebGL, which then clips what lies more than `reach` mm from the center's plane. */
  matrix(reach) {
    const rows = [
      scaled(this.right, 2 / (this.rect[2] * this.pixel)),
      scaled(this.up, 2 / (this.rect[3] * this.pixel)),
      scaled(this.toward, -1 / reach),
    ];
    const columns = [0, 1, 2].flatMap((i) => [...rows.map((row) => row[i]), 0]);
    return new Float32Array([...columns, ...rows.map((row) => -dot(row, this.center)), 1]);
  }
}

const extent = () => minus(store.overview.space.bounds[1], store.overview.space.bounds[0]);
const boxMiddle = () => moved(store.overview.space.bounds[0], extent(), 0.5);

/** The grid's axes that run across a slice's picture, and up it. */
export const axesWithin = (axis) => [axis === 0 ? 1 : 0, axis === 2 ? 1 : 2];

function fitting(axis, [width, height]) {
  const [across, up] = axesWithin(axis);
  return (MARGIN * Math.max(extent()[across] / width, extent()[up] / height)) / store.look.zoom;
}

function sliceTile(axis, index, rect, pixel = fitting(axis, rect.slice(2))) {
  const [across, upward] = axesWithin(axis);
  const isMirrored = axis === 0 || store.look.radiological;
  const right = scaled(unit(column(across)), isMirrored ? -1 : 1);
  const up = unit(moved(column(upward), right, -dot(column(upward), right)));
  const toward = cross(right, up);
  const middle = moved(boxMiddle(), store.look.pan);
  const onSlice = moved(column(3), column(axis), index);
  const center = moved(middle, toward, dot(minus(onSlice, middle), toward));
  const sides = axis === 0 ? "AP" : isMirrored ? "RL" : "LR";
  return new Tile({ axis, index, rect, center, right, up, pixel, sides });
}

function tile3d(rect) {
  const [turn, tilt] = [store.look.azimuth, store.look.elevation].map((a) => (a * Math.PI) / 180);
  // An azimuth of 0 looks at the face, and -90 at the left ear.
  const right = [-Math.cos(turn), Math.sin(turn), 0];
  const toward = [Math.sin(turn) * Math.cos(tilt), Math.cos(turn) * Math.cos(tilt), Math.sin(tilt)];
  const radius = Math.max(...extent()) / 2;
  const pixel = (2.2 * radius) / Math.min(rect[2], rect[3]) / store.look.zoom_3d;
  return new Tile({ rect, center: boxMiddle(), right, up: cross(toward, right), pixel, radius });
}

let aspect = null;

/** The width and height that the tiles share. */
export function stageSize() {
  const { clientWidth, clientHeight } = byId("stage");
  return [aspect ? aspect * clientHeight : clientWidth, clientHeight];
}

/** Do some painting as if the stage had another width over its height. */
export function withAspect(other, paint) {
  aspect = other;
  try {
    paint();
  } finally {
    aspect = null;
  }
}

function cells(columns, rows) {
  const [width, height] = [Math.floor(stageSize()[0] / columns), Math.floor(stageSize()[1] / rows)];
  const cell = (_, n) => [(n % columns) * width, Math.floor(n / columns) * height, width, height];
  return Array.from({ length: columns * rows }, cell);
}

/** The slices that hold something, or as many of them as fit, around the cursor's. */
function mosaicSlices(axis) {
  const ends = [0, 1].map((end) => {
    // The box ends on a voxel's face, which may round to the empty voxel beyond.
    const edge = store.overview.space.bounds[end][axis] + space.toSize(end ? -0.01 : 0.01);
    const point = boxMiddle().with(axis, edge);
    return space.nearestVoxel(point)[axis];
  });
  const most = store.look.layers[0]?.map === "scan" ? RAW_MOSAIC : MOSAIC;
  const stride = Math.ceil((ends[1] - ends[0] + 1) / most);
  const first = ends[0] + ((((space.cursorVoxel()[axis] - ends[0]) % stride) + stride) % stride);
  const count = Math.max(Math.floor((ends[1] - first) / stride) + 1, 1);
  return Array.from({ length: count }, (_, n) => first + n * stride);
}

export function tiles() {
  if (!store.overview?.space) return [];
  const { layout, mosaic } = store.look;
  const at = space.cursorVoxel();
  if (layout === "3d") return [tile3d(cells(1, 1)[0])];
  if (layout === "mosaic") {
    const axis = space.PLANES.indexOf(mosaic);
    const slices = mosaicSlices(axis);
    const choices = slices.map((_, n) => cells(n + 1, Math.ceil(slices.length / (n + 1))));
    const cost = (rects) => fitting(axis, rects[0].slice(2));
    const rects = choices.reduce((best, next) => (cost(next) < cost(best) ? next : best));
    return slices.map((index, n) => sliceTile(axis, index, rects[n]));
  }
  if (layout !== "all") {
    const axis = space.PLANES.indexOf(layout);
    return [sliceTile(axis, at[axis], cells(1, 1)[0])];
  }
  const rects = cells(2, 2);
  const pixel = Math.max(...[0, 1, 2].map((axis) => fitting(axis, rects[0].slice(2))));
  const slices = [1, 0, 2].map((axis, n) => sliceTile(axis, at[axis], rects[n], pixel));
  return [...slices, tile3d(rects[3])];
}
