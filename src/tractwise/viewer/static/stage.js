// Paints the scene and its overlay, at most once a frame.
import { withAspect } from "./cameras.js";
import { byId, el } from "./dom.js";
import { gl } from "./gl.js";
import { paintOverlay } from "./overlay.js";
import { paintScene } from "./scene.js";
import { emit, on } from "./store.js";

const ANTIALIASED = 2400; // pixels; a picture up to this size is drawn at twice that
let isDue = false;
let isSceneDue = false;

function paint() {
  const { clientWidth, clientHeight } = byId("stage");
  const [width, height] = [clientWidth, clientHeight].map((side) =>
    Math.round(side * devicePixelRatio),
  );
  for (const canvas of [byId("scene"), byId("overlay")]) {
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
  }
  if (isSceneDue) paintScene();
  paintOverlay(byId("overlay"), { hasLabels: true });
  isDue = isSceneDue = false;
}

function schedule(withScene) {
  isSceneDue ||= withScene;
  if (!isDue) requestAnimationFrame(paint);
  isDue = true;
}

export function watchStage() {
  on("look layers paint overview", () => schedule(true));
  on("tool dissection scan", () => schedule(false));
  new ResizeObserver(() => emit("look")).observe(byId("stage"));
}

/** The stage as a PNG. `background` is a color, or none for clear. */
export function snapshot({ width, height, background, hasLabels }) {
  const sheet = el("canvas", { width, height });
  const pen = sheet.getContext("2d");
  const times = Math.max(width, height) <= ANTIALIASED ? 2 : 1;
  Object.assign(gl.canvas, { width: times * width, height: times * height });
  schedule(true);
  if (gl.drawingBufferWidth < gl.canvas.width || gl.drawingBufferHeight < gl.canvas.height) {
    throw new Error("This browser cannot draw so large a picture. tractwise render can.");
  }
  const marks = el("canvas", { width, height });
  withAspect(width / height, () => {
    paintScene(background !== "#000000"); // WebGL keeps its pixels only until the frame ends
    paintOverlay(marks, { hasLabels, isLight: isLight(background ?? "#ffffff") });
  });
  if (background) Object.assign(pen, { fillStyle: background }).fillRect(0, 0, width, height);
  for (const canvas of [gl.canvas, marks]) pen.drawImage(canvas, 0, 0, width, height);
  return new Promise((resolve) => sheet.toBlob(resolve));
}

const isLight = (color) => Number.parseInt(color.slice(3, 5), 16) > 140;
