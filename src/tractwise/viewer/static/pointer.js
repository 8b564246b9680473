// Gives each press, move and turn of the wheel to a gesture.
import { tiles } from "./cameras.js";
import { byId } from "./dom.js";
import { dragging, drawing, regionAt, trailPolygon } from "./drawing.js";
import * as navigation from "./navigation.js";
import { showValues } from "./status.js";
import { setTool, store } from "./store.js";
import { brushing, pickingLabel, STROKES, stroking } from "./strokes.js";

const NOTCH = 40; // of the wheel, in pixels; a touchpad sends many smaller ones
let gesture = null;
let hovered = null;
let rolled = 0;

const placeOf = (event) => [event.offsetX, event.offsetY];
const tileAt = (at) => tiles().find((tile) => tile.holds(at));

/** The tile that keys act on: the one under the pointer, or else the axial one. */
export function currentTile() {
  return (hovered && tileAt(hovered)) ?? tiles().find(({ axis }) => axis === 2) ?? tiles()[0];
}

function beginIn3d(tile, at, { button, shiftKey }) {
  if (button > 0 || shiftKey) return navigation.turning(at);
  if (STROKES[store.tool]) return stroking(tile, at);
  const found = regionAt(tile, at);
  if (found) return dragging(tile, at, found, () => null);
  return store.tool === "sphere" ? drawing(tile, at) : navigation.turning(at);
}

function begin(tile, at, event) {
  if (!tile.isSlice) return beginIn3d(tile, at, event);
  const { button, shiftKey, ctrlKey, altKey } = event;
  if (button === 2) return navigation.contrasting(at);
  if (button === 1 || shiftKey) return navigation.panning(tile, at);
  if (store.tool === "brush") return brushing(tile, at, ctrlKey || altKey);
  if (store.tool === "label") return pickingLabel(tile, at);
  if (store.tool !== "move" && !STROKES[store.tool]) return drawing(tile, at);
  const point = navigation.pointing(tile);
  const found = regionAt(tile, at);
  if (found) return dragging(tile, at, found, point);
  setTool({ picked: null });
  point(at);
  return point;
}

function hover(at) {
  const tile = tileAt(at);
  hovered = at;
  showValues(tile?.isSlice ? tile.toWorld(at) : null);
  if (!tile || gesture) return;
  trailPolygon(tile, at);
  byId("overlay").style.cursor = cursorAt(tile, at);
}

function cursorAt(tile, at) {
  const { tool } = store;
  const draws = tile.isSlice ? tool !== "move" && !STROKES[tool] : STROKES[tool];
  if (draws) return "crosshair";
  if (regionAt(tile, at)) return "move";
  return tile.isSlice ? "default" : tool === "sphere" ? "crosshair" : "grab";
}

function wheel(event) {
  event.preventDefault();
  const tile = tileAt(placeOf(event));
  const pixels = event.deltaY * (event.deltaMode ? NOTCH : 1);
  if (!tile || gesture) return;
  if (event.ctrlKey || event.metaKey || !tile.isSlice) {
    const factor = 1.01 ** (-Math.sign(pixels) * Math.min(Math.abs(pixels), 20));
    return navigation.zoom(tile, factor, placeOf(event));
  }
  rolled += pixels;
  if (Math.abs(rolled) < NOTCH) return;
  navigation.stepSlice(tile.axis, -Math.sign(rolled));
  rolled = 0;
  hover(placeOf(event));
}

export function watchPointer() {
  const canvas = byId("overlay");
  canvas.onpointerdown = (event) => {
    const tile = tileAt(placeOf(event));
    if (!tile) return;
    canvas.setPointerCapture(event.pointerId);
    document.activeElement.blur();
    gesture = begin(tile, placeOf(event), event);
  };
  canvas.onpointermove = (event) => {
    gesture?.(placeOf(event), false);
    hover(placeOf(event));
  };
  canvas.onpointerup = (event) => {
    gesture?.(placeOf(event), true);
    gesture = null;
  };
  canvas.onpointercancel = () => {
    gesture = null;
    setTool({ draft: null });
  };
  canvas.onpointerleave = () => {
    hovered = null;
    showValues(null);
  };
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.addEventListener("wheel", wheel, { passive: false });
}
