// NiiVue colors and blends the maps, and draws slices and streamlines. Its layouts give the three
// planes one opacity, so this subclass says what goes where. It leans on NiiVue 0.68's insides.
import { tiles } from "./cameras.js";
import { byId } from "./dom.js";
import * as space from "./space.js";
import { store } from "./store.js";

const FAR = 2000; // mm
const EMPTY = `#version 300 es
precision lowp float; out vec4 color; void main() { color = vec4(0); }`;

function isUsedFragment(source) {
  const isSlice = /axCorSag/.test(source) && !/xyzFlip|sampler2D volume/.test(source);
  const colorsMap = / sampler3D intensityVol.*cal_min|hasAlpha/s.test(source);
  const blendsOrDrawsLines = /texture\(in3D|vec4\(vClr\.rgb, opacity\)/.test(source);
  return isSlice || colorsMap || blendsOrDrawsLines;
}

class Scene extends niivue.Niivue {
  async init() {
    // Without a GPU, compiling NiiVue's 48 shaders takes a second. Those not used here are emptied.
    const { gl } = this;
    gl.shaderSource = (shader, source) => {
      const isUsed = source.includes("gl_Position") || isUsedFragment(source);
      WebGL2RenderingContext.prototype.shaderSource.call(gl, shader, isUsed ? source : EMPTY);
    };
    await super.init();
    delete gl.shaderSource;
  }

  async initText() {
    // Labels are on the overlay.
  }

  drawScene() {
    // NiiVue asks at each of its steps. The page paints once a frame instead.
  }

  paint() {
    const { gl, canvas } = this;
    gl.viewport(0, 0, canvas.width, canvas.height);
    gl.depthMask(true);
    gl.clearColor(0, 0, 0, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    this.bindTextures();
    const ratio = canvas.width / canvas.clientWidth;
    for (const tile of tiles()) {
      const [left, top, width, height] = tile.rect.map((value) => Math.round(value * ratio));
      gl.viewport(left, canvas.height - top - height, width, height);
      if (tile.isSlice) this.paintSlice(tile);
      else this.paint3d(tile);
    }
  }

  paintSlice(tile) {
    this.paintPlane(tile, tile.axis, tile.index, 1, [0, 0, 1, 1]);
    if (!store.look.lines_on_slices) return;
    const reach = Math.max(space.norm(space.column(tile.axis)), space.toSize(2));
    this.paintLines(tile.matrix(reach), (mesh) => !mesh.isWhole);
  }

  paint3d(tile) {
    this.paintLines(tile.matrix(space.toSize(FAR)), () => true);
    // The planes cut each other into quarters, which blend rightly if the farthest go first.
    const at = space.cursorVoxel();
    const cuts = at.map((index, axis) => (index + 0.5) / space.shape()[axis]);
    const near = [0, 1, 2].map((axis) => Number(space.dot(space.column(axis), tile.toward) > 0));
    const quarters = [];
    for (const [isNearU, isNearV] of [
      [0, 0],
      [0, 1],
      [1, 0],
      [1, 1],
    ]) {
      for (const axis of [0, 1, 2]) {
        const [u, v] = [0, 1, 2].filter((other) => other !== axis);
        const ends = [isNearU ? near[u] : 1 - near[u], isNearV ? near[v] : 1 - near[v]];
        quarters.push([isNearU + isNearV, axis, [cuts[u], cuts[v], ...ends]]);
      }
    }
    for (const [, axis, part] of quarters.sort((a, b) => a[0] - b[0])) {
      this.paintPlane(tile, axis, at[axis], store.look.planes[axis], part);
    }
  }

  paintPlane(tile, axis, index, opacity, [u0, v0, u1, v1]) {
    if (!this.volumes.length || opacity === 0) return;
    const { gl, sliceMMShader: shader } = this;
    const sides = [0, 1, 2].flatMap((n) => [...space.scaled(space.column(n), space.shape()[n]), 0]);
    shader.use(gl);
    gl.enable(gl.BLEND);
    gl.blendFuncSeparate(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA, gl.ZERO, gl.ONE);
    gl.disable(gl.CULL_FACE);
    gl.enable(gl.DEPTH_TEST);
    gl.depthFunc(gl.LEQUAL);
    gl.depthMask(false);
    const { uniforms } = shader;
    gl.uniform1f(uniforms.overlayAlphaShader, 1);
    gl.uniform1i(uniforms.isAlphaClipDark, Number(!tile.isSlice));
    gl.uniform1f(uniforms.opacity, opacity);
    gl.uniform1i(uniforms.axCorSag, 2 - axis);
    gl.uniform1f(uniforms.slice, (index + 0.501) / space.shape()[axis]);
    gl.uniformMatrix4fv(uniforms.frac2mm, false, [
      ...sides,
      ...space.toWorld([-0.5, -0.5, -0.5]),
      1,
    ]);
    gl.uniformMatrix4fv(uniforms.mvpMtx, false, tile.matrix(space.toSize(FAR)));
    this.quad ??= { array: gl.createVertexArray(), buffer: gl.createBuffer() };
    gl.bindVertexArray(this.quad.array);
    gl.bindBuffer(gl.ARRAY_BUFFER, this.quad.buffer);
    gl.bufferData(
      gl.ARRAY_BUFFER,
      new Float32Array([u0, v0, u1, v0, u0, v1, u1, v1]),
      gl.STREAM_DRAW,
    );
    gl.enableVertexAttribArray(0);
    gl.vertexAttribPointer(0, 2, gl.FLOAT, false, 0, 0);
    gl.drawArrays(gl.TRIANGLE_STRIP, 0, 4);
    gl.bindVertexArray(null);
    gl.depthMask(true);
  }

  paintLines(matrix, isDrawn) {
    for (const mesh of this.meshes) mesh.visible = isDrawn(mesh);
    this.drawMesh3D(true, 1, matrix, matrix, matrix);
  }
}

export const scene = new Scene({
  interactive: false,
  isResizeCanvas: false,
  logLevel: "silent",
  forceDevicePixelRatio: -1,
});

let started = null;

export function sceneReady() {
  started ??= start();
  return started;
}

async function start() {
  await new Promise((resolve) => setTimeout(resolve)); // lets the first map be asked for meanwhile
  try {
    await scene.attachToCanvas(byId("scene"));
  } catch (cause) {
    const advice = "Turn on hardware acceleration in its settings, or use another browser.";
    throw new Error(`This browser cannot draw with WebGL 2. ${advice}`, { cause });
  }
  byId("scene").addEventListener("webglcontextlost", () => location.reload());
}
