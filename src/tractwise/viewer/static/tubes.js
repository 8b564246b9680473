// Draws streamlines: as lines, or as ribbons that face the eye and are shaded as tubes.
import { buffer, drawIndexed, gl, indexed, LIT, LOOKUP, program } from "./gl.js";
import { shown } from "./layers.js";
import { scaled, toSize, worldToBox } from "./space.js";

const NEXT_LINE = 0xffffffff;

// The tangent's fourth number has the ribbon's side as its sign, and the streamline's tone.
const vertex = (byMap) => `
layout(location = 0) in vec3 point;
layout(location = 1) in vec4 tangent;
uniform mat4 toScreen, toBox;
uniform mat3 axes;
uniform vec4 own;
uniform vec3 center;
uniform vec2 window;
uniform float radius, haze;
uniform sampler3D map;
uniform sampler2D table;
out vec3 color, along;
out float across;
${LOOKUP}
void main() {
  along = tangent.xyz * axes;
  across = sign(tangent.w);
  vec3 aside = axes * vec3(normalize(vec2(-along.y, along.x + 1e-6)), 0);
  gl_Position = toScreen * vec4(point + across * radius * aside, 1);
  color = ${byMap ? "lookUp(table, texture(map, (toBox * vec4(point, 1)).xyz).r, window)" : "abs(tangent.w) * mix(abs(tangent.xyz), own.rgb, own.a)"};
  color *= clamp(1.0 + haze * dot(point - center, axes[2]), 0.6, 1.0);
}`;
const FLAT = "in vec3 color; out vec4 pixel; void main() { pixel = vec4(color, 1); }";
const ROUND = `
in vec3 color, along;
in float across;
out vec4 pixel;
${LIT}
void main() {
  vec3 aside = vec3(normalize(vec2(-along.y, along.x + 1e-6)), 0);
  vec3 facing = cross(normalize(along), aside);
  vec3 normal = across * aside + sqrt(max(1.0 - across * across, 0.0)) * facing;
  pixel = vec4(lit(color, normal), 1);
}`;
const programs = [false, true].map((byMap) =>
  [FLAT, ROUND].map((how) => program(vertex(byMap), how)),
);

export class Mesh {
  constructor(points, offsets) {
    const [count, lines] = [points.length / 3, offsets.length - 1];
    const floats = new Float32Array(8 * count); // two vertices for each point
    const bytes = new Int8Array(floats.buffer);
    const strips = new Uint32Array(count + lines).fill(NEXT_LINE);
    const ribbons = new Uint32Array(2 * count + lines).fill(NEXT_LINE);
    for (let line = 0; line < lines; line++) {
      const tone = 127 * (0.78 + 0.22 * ((line * 0.618) % 1));
      for (let i = offsets[line]; i < offsets[line + 1]; i++) {
        const a = 3 * Math.max(i - 1, offsets[line]);
        const b = 3 * Math.min(i + 1, offsets[line + 1] - 1);
        const [x, y, z] = [
          points[b] - points[a],
          points[b + 1] - points[a + 1],
          points[b + 2] - points[a + 2],
        ];
        const gain = 127 / Math.sqrt(x * x + y * y + z * z + 1e-20);
        strips[i + line] = 2 * i;
        for (let n = 2 * i; n < 2 * i + 2; n++) {
          for (let axis = 0; axis < 3; axis++) {
            floats[4 * n + axis] = points[3 * i + axis];
            bytes[16 * n + 12 + axis] = gain * (points[b + axis] - points[a + axis]);
          }
          bytes[16 * n + 15] = n % 2 ? tone : -tone;
          ribbons[n + line] = n;
        }
      }
    }
    Object.assign(this, { all: points, points, offsets });
    this.layout = {
      vertices: buffer(gl.ARRAY_BUFFER, floats),
      stride: 16,
      second: [4, gl.BYTE, true],
    };
    [this.strips, this.ribbons] = [strips, ribbons].map(indexed);
  }

  /** Draw only its first lines, which are as fair a sample as all of them. */
  limit(lines) {
    const count = this.offsets[lines];
    this.points = this.all.subarray(0, 3 * count);
    this.strips.count = count + lines;
    this.ribbons.count = 2 * count + lines;
  }

  release() {
    for (const held of [this.layout.vertices, this.strips.indices, this.ribbons.indices]) {
      gl.deleteBuffer(held);
    }
  }

  /** `color` is "#rrggbb", or none for its directions. With no `radius`, in mm, it is lines. */
  paint(tile, matrix, { color, radius, isRound }) {
    const rgb = color?.match(/\w\w/g).map((hex) => Number.parseInt(hex, 16) / 255);
    const { voxels, table, window, gain } = shown.lineMap ?? {};
    programs[Number(Boolean(voxels))][Number(isRound)]({
      toScreen: matrix,
      axes: [...tile.right, ...tile.up, ...tile.toward],
      own: rgb ? [...rgb, 1] : [0, 0, 0, 0],
      center: tile.center,
      haze: tile.isSlice ? 0 : 1 / toSize(200),
      radius,
      ...(voxels && { map: voxels, table, window: scaled(window, gain), toBox: worldToBox() }),
    });
    if (radius) drawIndexed(gl.TRIANGLE_STRIP, this.layout, this.ribbons);
    else drawIndexed(gl.LINE_STRIP, this.layout, this.strips);
  }
}
