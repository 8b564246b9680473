// What is drawn over the scene: glyphs, the crosshair, regions and labels.
import { tiles } from "./cameras.js";
import { byId, capital } from "./dom.js";
import { paintGlyphs } from "./glyphs.js";
import { maskEdges } from "./masks.js";
import { paintRejected } from "./rejection.js";
import { handles, liesOn, outline } from "./shapes.js";
import * as space from "./space.js";
import { activeBundle, store } from "./store.js";

const COLORS = { and: "#6ee7a0", or: "#ffd166", not: "#ff7b72" };

function stroke(pen, color, width, trace) {
  pen.beginPath();
  trace();
  // A dark edge keeps the line visible on any map.
  for (const [strokeStyle, lineWidth] of [
    ["#000a", width + 2],
    [color, width],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth });
    pen.stroke();
  }
}

function write(pen, text, x, y, textAlign, color = "#c9d3de", font = "12px") {
  Object.assign(pen, { textAlign, textBaseline: "middle", font: `${font} system-ui, sans-serif` });
  Object.assign(pen, { strokeStyle: "#000", lineWidth: 3, fillStyle: color, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function paintRegion(pen, tile, { operation, region }, label, isPicked) {
  const color = COLORS[operation];
  if (region.kind === "mask") {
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

export function paintOverlay() {
  const canvas = byId("overlay");
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(canvas.width / canvas.clientWidth, canvas.height / canvas.clientHeight);
  const isMosaic = store.look.layout === "mosaic";
  tiles().forEach((tile, number) => {
    pen.save();
    pen.beginPath();
    pen.rect(...tile.rect);
    pen.clip();
    paintGlyphs(pen, tile, number);
    const isAtCursor = tile.isSlice && tile.index === space.cursorVoxel()[tile.axis];
    if (store.look.crosshair && isAtCursor) paintCrosshair(pen, tile);
    paintRejected(pen, tile);
    activeBundle()?.steps.forEach((step, n) => {
      paintRegion(pen, tile, step, `${n + 1} ${step.operation.toUpperCase()}`, n === store.picked);
    });
    if (store.draft && liesOn(store.draft, tile)) {
      const isPolygon = store.draft.kind === "polygon";
      paintRegion(pen, tile, { operation: store.operation, region: store.draft }, "", isPolygon);
    }
    paintLabels(pen, tile, isMosaic);
    Object.assign(pen, { strokeStyle: "#1e242c", lineWidth: 1 });
    pen.strokeRect(...tile.rect);
    pen.restore();
  });
}
