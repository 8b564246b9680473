// Draws the brain's surface in 3D: solid or as glass, and cut away beyond a plane.
import { askBytes } from "./api.js";
import { buffer, drawIndexed, gl, indexed, LIT, program } from "./gl.js";
import { complain } from "./messages.js";
import * as space from "./space.js";
import { emit, store } from "./store.js";

/** The sides that can be cut away, in pairs along the grid's axes. */
export const SIDES = ["left", "right", "back", "front", "bottom", "top"];

const use = program(
  `layout(location = 0) in vec3 point;
layout(location = 1) in vec3 outward;
uniform mat4 toScreen;
uniform mat3 axes;
uniform vec4 clip;
out vec3 normal;
out float beyond;
void main() {
  gl_Position = toScreen * vec4(point, 1);
  normal = outward * axes;
  beyond = dot(clip, vec4(point, 1));
}`,
  `uniform float opacity;
in vec3 normal;
in float beyond;
out vec4 pixel;
${LIT}
void main() {
  if (beyond > 0.0) discard;
  vec3 facing = normalize(normal), color = vec3(0.8, 0.76, 0.72);
  if (facing.z < -0.15) color *= 0.55;
  if (facing.z < 0.0) facing = -facing;
  float grazing = 1.0 - facing.z;
  pixel = vec4(lit(color, facing), 1) * (1.0 - pow(1.000001 - opacity, 0.8 + 3.0 * grazing * grazing));
}`,
);
let mesh = null;
let isAsked = false;

async function load() {
  const { bytes, triangles } = await askBytes("surface");
  const vertices = buffer(gl.ARRAY_BUFFER, new Float32Array(bytes, 12 * triangles));
  const faces = indexed(new Uint32Array(bytes, 0, 3 * triangles));
  mesh = { layout: { vertices, stride: 24, second: [3, gl.FLOAT, false] }, faces };
  emit("paint");
}

/** The plane is the cursor's slice, so that the slice closes the cut. */
function clipPlane() {
  const side = SIDES.indexOf(store.look.clip);
  if (side < 0) return [0, 0, 0, -1];
  const axis = side >> 1;
  const normal = space.cross(space.column((axis + 1) % 3), space.column((axis + 2) % 3));
  const plane = [...normal, -space.dot(normal, space.toWorld(space.cursorVoxel()))];
  return space.scaled(plane, side % 2 ? 1 : -1);
}

export function paintSurface(tile, matrix) {
  if (!store.look.surface) return;
  if (!isAsked) load().catch(complain);
  isAsked = true;
  if (!mesh) return;
  const axes = [...tile.right, ...tile.up, ...tile.toward];
  use({ toScreen: matrix, axes, clip: clipPlane(), opacity: store.look.surface });
  // Depths first, so that of all its folds only the nearest is blended.
  for (const writesColor of [false, true]) {
    gl.colorMask(writesColor, writesColor, writesColor, writesColor);
    drawIndexed(gl.TRIANGLES, mesh.layout, mesh.faces);
  }
}
