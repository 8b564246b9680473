// Paints the scene and its overlay, at most once a frame.
import { byId, el } from "./dom.js";
import { paintOverlay } from "./overlay.js";
import { scene } from "./scene.js";
import { emit, on } from "./store.js";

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
  if (isSceneDue) scene.paint();
  paintOverlay();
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

/** The stage as a PNG. */
export function snapshot() {
  isSceneDue = true;
  paint(); // WebGL keeps its pixels only until the frame ends
  const { width, height } = byId("scene");
  const sheet = el("canvas", { width, height });
  for (const id of ["scene", "overlay"]) sheet.getContext("2d").drawImage(byId(id), 0, 0);
  return new Promise((resolve) => sheet.toBlob(resolve));
}
