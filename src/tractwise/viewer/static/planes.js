// Draws slices through the layers.
import { gl, LOOKUP, program } from "./gl.js";
import { shown } from "./layers.js";
import * as space from "./space.js";
import { store } from "./store.js";

const VERTEX = `
uniform mat4 toScreen, toWorld;
uniform vec3 corner, across, upward;
out vec3 at;
void main() {
  at = corner + float(gl_VertexID & 1) * across + float(gl_VertexID >> 1) * upward;
  gl_Position = toScreen * toWorld * vec4(at, 1);
}`;

// A layer's style is its window, its kind (0 values, 1 colors, 2 labels) and its opacity.
const fragment = (numbers) => `
${numbers.map((n) => `uniform sampler3D map${n}; uniform sampler2D table${n}; uniform vec4 style${n};`).join("")}
uniform float opacity, clearsDark;
in vec3 at;
out vec4 pixel;
${LOOKUP}
vec4 over(vec4 under, sampler3D map, sampler2D table, vec4 style) {
  vec3 value = texture(map, at).rgb, color;
  bool covers = value.r > style.x;
  if (style.z == 0.0) color = lookUp(table, value.r, style.xy);
  else if (style.z == 1.0) {
    color = clamp((value - style.x) / (style.y - style.x), 0.0, 1.0);
    covers = color.r + color.g + color.b > 0.01;
  } else {
    vec3 hue = abs(fract(value.r * 0.381966 + vec3(0, 2, 1) / 3.0) * 6.0 - 3.0) - 1.0;
    color = mix(vec3(1), clamp(hue, 0.0, 1.0), 0.9 - 0.2 * mod(value.r, 3.0));
    covers = value.r != 0.0;
  }
  return covers ? vec4(mix(under.rgb, color, style.w), 1) : under;
}
void main() {
  vec4 blend = vec4(0);
  ${numbers.map((n) => `blend = over(blend, map${n}, table${n}, style${n});`).join("")}
  pixel = vec4(blend.rgb, max(blend.a, 1.0 - clearsDark)) * opacity;
}`;
const programs = [];

/** `part` has two opposite corners, as fractions of the plane. */
export function paintPlane(matrix, axis, index, opacity, clearsDark, part = [0, 0, 1, 1]) {
  const { layers } = shown;
  if (!layers.length || opacity === 0) return;
  const [u, v] = [0, 1, 2].filter((other) => other !== axis);
  const depth = (index + 0.501) / space.shape()[axis];
  const uniforms = {
    toScreen: matrix,
    toWorld: space.boxToWorld(),
    corner: [depth, depth, depth].with(u, part[0]).with(v, part[1]),
    across: [0, 0, 0].with(u, part[2] - part[0]),
    upward: [0, 0, 0].with(v, part[3] - part[1]),
    opacity,
    clearsDark,
  };
  layers.forEach(({ voxels, table, window, gain, color, labels, opacity: own }, n) => {
    const style = [...space.scaled(window, gain), labels ? 2 : Number(color), n ? own : 1];
    Object.assign(uniforms, { [`map${n}`]: voxels, [`table${n}`]: table, [`style${n}`]: style });
  });
  programs[layers.length] ??= program(VERTEX, fragment([...layers.keys()]));
  programs[layers.length](uniforms);
  gl.depthMask(false);
  gl.drawArrays(gl.TRIANGLE_STRIP, 0, 4);
  gl.depthMask(true);
}

/** The planes cut each other into quarters, which blend rightly if the farthest go first. */
export function paintPlanesIn3d(tile, matrix) {
  const at = space.cursorVoxel();
  const cuts = at.map((index, axis) => (index + 0.5) / space.shape()[axis]);
  const near = [0, 1, 2].map((axis) => Number(space.dot(space.column(axis), tile.toward) > 0));
  for (const quarter of [0, 1, 2, 3]) {
    for (const axis of [0, 1, 2]) {
      const [u, v] = [0, 1, 2].filter((other) => other !== axis);
      const ends = [quarter & 2 ? near[u] : 1 - near[u], quarter & 1 ? near[v] : 1 - near[v]];
      paintPlane(matrix, axis, at[axis], store.look.planes[axis], true, [
        cuts[u],
        cuts[v],
        ...ends,
      ]);
    }
  }
}
