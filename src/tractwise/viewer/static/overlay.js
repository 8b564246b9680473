// What is drawn over the scene: glyphs, the crosshair, regions and labels.
import { stageSize, tiles } from "./cameras.js";
import { paintColorBars } from "./color-bars.js";
import { capital } from "./dom.js";
import { paintGlyphs } from "./glyphs.js";
import { maskEdges } from "./masks.js";
import { DARK_INK, stroke, write } from "./pen.js";
import { paintRejected } from "./rejection.js";
import { handles, isVoxels, liesOn, outline } from "./shapes.js";
import * as space from "./space.js";
import { activeBundle, store } from "./store.js";

const COLORS = { and: "#6ee7a0", or: "#ffd166", not: "#ff7b72", trim: "#ff9ff3", ends: "#7fd4ff" };

function paintPath(pen, tile, { points, closed, radius }, color) {
  const width = radius ? (2 * radius) / tile.pixel : 2;
  Object.assign(pen, { lineCap: "round", lineJoin: "round", globalAlpha: radius ? 0.5 : 1 });
  stroke(pen, color, width, () => {
    for (const point of [points[0], ...points]) pen.lineTo(...tile.toScreen(point));
    if (closed) pen.closePath();
  });
  pen.globalAlpha = 1;
}

function paintRegion(pen, tile, { operation, region }, label, isPicked) {
  const color = COLORS[operation];
  if (region.kind === "stroke") {
    // It means something only as it was seen, and many would hide what is being cleaned.
    const isFacing = !tile.isSlice && space.dot(region.toward, tile.toward) > 0.999;
    if (isPicked && isFacing) paintPath(pen, tile, region, color);
    return;
  }
  if (isVoxels(region)) {
    const edges = tile.isSlice ? maskEdges(region, tile) : [];
    stroke(pen, color, 1.5, () => {
      for (const [a, b] of edges) {
        pen.moveTo(...tile.toScreen(a));
        pen.lineTo(...tile.toScreen(b));
      }
    });
    return;
  }
  const points = outline(region, tile).map((point) => tile.toScreen(point));
  const isOn = liesOn(region, tile);
  if (!points.length || (!isOn && store.look.layout === "mosaic")) return;
  pen.setLineDash(isOn || !tile.isSlice ? [] : [3, 4]);
  stroke(pen, color, isOn ? 2 : 1.25, () => {
    for (const point of points) pen.lineTo(...point);
    pen.closePath();
  });
  pen.setLineDash([]);
  const [x, y] = points.reduce((top, point) => (point[1] < top[1] ? point : top));
  if (isOn || !tile.isSlice) write(pen, label, x, y - 10, "center", color);
  pen.fillStyle = "#fff";
  for (const point of isOn && isPicked ? handles(region, tile) : []) {
    pen.fillRect(...tile.toScreen(point).map((value) => value - 3), 6, 6);
  }
}

function paintCrosshair(pen, tile) {
  const [left, top, width, height] = tile.rect;
  const [x, y] = tile.toScreen(space.toWorld(space.cursorVoxel()));
  Object.assign(pen, { strokeStyle: "#9fc7ff66", lineWidth: 1 });
  const gap = 7;
  pen.stroke(new Path2D(`M${left} ${y}H${x - gap}M${x + gap} ${y}H${left + width}`));
  pen.stroke(new Path2D(`M${x} ${top}V${y - gap}M${x} ${y + gap}V${top + height}`));
}

function paintLabels(pen, tile, isSmall) {
  const [left, top, width, height] = tile.rect;
  const side = ["#fff", `bold ${isSmall ? 11 : 15}px`];
  if (tile.isSlice) {
    const place = space.toWorld(space.cursorVoxel().with(tile.axis, tile.index))[tile.axis];
    const name = isSmall ? "" : `${capital(space.PLANES[tile.axis])}  `;
    const label = `${name}${"xyz"[tile.axis]} ${space.millimeters(place)} mm`;
    write(pen, label, left + 10, top + 15, "left");
    write(pen, tile.sides[0], left + 13, top + height / 2, "center", ...side);
    write(pen, tile.sides[1], left + width - 13, top + height / 2, "center", ...side);
    return;
  }
  write(pen, "3D", left + 10, top + 15, "left");
  [..."LRPAIS"].forEach((letter, n) => {
    const way = [0, 0, 0].with(n >> 1, n % 2 ? 1 : -1);
    const [x, y] = [space.dot(way, tile.right), -space.dot(way, tile.up)];
    if (Math.hypot(x, y) < 0.35) return; // it points at the eye, or away
    const reach = (Math.min(width, height) / 2 - 13) / Math.hypot(x, y);
    write(
      pen,
      letter,
      left + width / 2 + reach * x,
      top + height / 2 + reach * y,
      "center",
      ...side,
    );
  });
}

function paintDraft(pen, tile) {
  const { draft, operation } = store;
  if (draft.toward) {
    const isOwn =
      tile.isSlice === (draft.kind === "dab") && tile.depth(draft.points[0]) ** 2 < 1e-6;
    if (isOwn) paintPath(pen, tile, draft, COLORS[draft.erases ? "not" : draft.operation]);
  } else if (liesOn(draft, tile) || (draft.kind === "sphere" && !tile.isSlice)) {
    paintRegion(pen, tile, { operation, region: draft }, "", draft.kind === "polygon");
  }
}

function paintMarks(pen, tile) {
  const isAtCursor = tile.isSlice && tile.index === space.cursorVoxel()[tile.axis];
  if (store.look.crosshair && isAtCursor) paintCrosshair(pen, tile);
  paintRejected(pen, tile);
  activeBundle()?.steps.forEach((step, n) => {
    const label = step.name || `${n + 1} ${step.operation.toUpperCase()}`;
    paintRegion(pen, tile, step, label, n === store.picked);
  });
  if (store.draft) paintDraft(pen, tile);
  paintLabels(pen, tile, store.look.layout === "mosaic");
  Object.assign(pen, { strokeStyle: "#1e242c", lineWidth: 1 });
  pen.strokeRect(...tile.rect);
}

/** Without `hasLabels`, it has only the glyphs and the color bars. */
export function paintOverlay(canvas, { hasLabels, isLight }) {
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(canvas.width / stageSize()[0], canvas.height / stageSize()[1]);
  tiles().forEach((tile, number) => {
    pen.save();
    pen.beginPath();
    pen.rect(...tile.rect);
    pen.clip();
    paintGlyphs(pen, tile, number);
    if (hasLabels) paintMarks(pen, tile);
    pen.restore();
  });
  paintColorBars(pen, isLight ? DARK_INK : undefined);
}
