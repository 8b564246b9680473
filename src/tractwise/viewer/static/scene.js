// What each tile shows of the maps, the streamlines and the brain's surface.
import { paintSurface } from "./brain-surface.js";
import { stageSize, tiles } from "./cameras.js";
import { gl } from "./gl.js";
import { paintPlane, paintPlanesIn3d } from "./planes.js";
import * as space from "./space.js";
import { store } from "./store.js";
import { drawnBundles } from "./streamlines.js";

const FAR = 600; // mm

export function checkScene() {
  if (!gl) {
    const advice = "Turn on hardware acceleration in its settings, or use another browser.";
    throw new Error(`This browser cannot draw with WebGL 2. ${advice}`);
  }
  gl.canvas.addEventListener("webglcontextlost", () => location.reload());
}

/** Fill the canvas, whatever its size. With `isClear`, what is black or empty is left clear. */
export function paintScene(isClear = false) {
  const { width, height } = gl.canvas;
  const ratio = width / stageSize()[0];
  gl.clearColor(0, 0, 0, Number(!isClear));
  gl.enable(gl.BLEND);
  gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
  gl.enable(gl.DEPTH_TEST);
  gl.depthFunc(gl.LEQUAL);
  gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
  for (const tile of tiles()) {
    const [left, top, across, down] = tile.rect.map((value) => Math.round(value * ratio));
    gl.viewport(left, height - top - down, across, down);
    // WebGL's lines are one pixel wide, which a large picture would lose.
    const thin = { radius: ratio > 2 ? tile.pixel / 2 : 0, isRound: false };
    if (tile.isSlice) paintSlice(tile, thin, isClear);
    else paint3d(tile, thin);
  }
}

function paintSlice(tile, thin, isClear) {
  paintPlane(tile.matrix(space.toSize(FAR)), tile.axis, tile.index, 1, isClear);
  if (!store.look.lines_on_slices) return;
  const matrix = tile.matrix(Math.max(space.norm(space.column(tile.axis)), space.toSize(2)));
  for (const { mesh, color, isWhole } of drawnBundles()) {
    if (!isWhole) mesh.paint(tile, matrix, { color, ...thin });
  }
}

function paint3d(tile, thin) {
  const { tubes, tube_radius, surface } = store.look;
  const matrix = tile.matrix(space.toSize(FAR));
  const round = { radius: Math.max(space.toSize(tube_radius), 0.6 * tile.pixel), isRound: true };
  for (const { mesh, color, isWhole } of drawnBundles()) {
    const isRound = tubes === "all" || (tubes === "bundles" && !isWhole);
    mesh.paint(tile, matrix, { color, ...(isRound ? round : thin) });
  }
  // A solid surface hides the planes within it; glass lies over them.
  const parts = [paintPlanesIn3d, paintSurface];
  for (const paint of surface > 0.8 ? parts.toReversed() : parts) paint(tile, matrix);
}
