// The WebGL 2 context, and its programs and textures.
import { byId } from "./dom.js";

// Without a graphics card, which a machine of few cores often lacks, antialiasing is too slow.
export const gl = byId("scene").getContext("webgl2", {
  antialias: navigator.hardwareConcurrency > 4,
});

const HEAD = "#version 300 es\nprecision highp float;\nprecision highp sampler3D;\n";

/** The same light as that of `render`. Normals are along the screen's right, up and toward. */
export const LIT = `
vec3 lit(vec3 color, vec3 normal) {
  float diffuse = 0.2 + 0.35 * normal.z + 0.6 * max(dot(normal, vec3(-0.36, 0.48, 0.8)), 0.0);
  return color * diffuse + 0.25 * pow(max(dot(normal, vec3(-0.19, 0.253, 0.949)), 0.0), 32.0);
}`;

/** A value's color in a table of 256, for a window of its lowest and highest value. */
export const LOOKUP = `
vec3 lookUp(sampler2D table, float value, vec2 window) {
  float level = clamp((value - window.x) / (window.y - window.x), 0.0, 1.0);
  return texture(table, vec2((level * 255.0 + 0.5) / 256.0, 0.5)).rgb;
}`;

function link(vertex, fragment) {
  const linked = gl.createProgram();
  for (const [kind, source] of [
    [gl.VERTEX_SHADER, vertex],
    [gl.FRAGMENT_SHADER, fragment],
  ]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, HEAD + source);
    gl.compileShader(shader);
    gl.attachShader(linked, shader);
  }
  gl.linkProgram(linked);
  if (!gl.getProgramParameter(linked, gl.LINK_STATUS)) {
    const logs = gl.getAttachedShaders(linked).map((shader) => gl.getShaderInfoLog(shader));
    throw new Error(`This browser cannot draw the scene. ${logs.join(" ")}`);
  }
  return linked;
}

/** Returns what starts to draw with it, given its uniforms: numbers, arrays and textures. */
export function program(vertex, fragment) {
  let linked = null;
  return (uniforms) => {
    linked ??= link(vertex, fragment);
    gl.useProgram(linked);
    let unit = 0;
    for (const [name, value] of Object.entries(uniforms)) {
      const place = gl.getUniformLocation(linked, name);
      if (value.handle) {
        gl.activeTexture(gl.TEXTURE0 + unit);
        gl.bindTexture(value.target, value.handle);
        gl.uniform1i(place, unit++);
      } else if (value.length > 4)
        gl[`uniformMatrix${Math.sqrt(value.length)}fv`](place, false, value);
      else gl[`uniform${value.length ?? 1}fv`](place, [value].flat().map(Number));
    }
  };
}

export function setSmooth({ target, handle }, isSmooth) {
  gl.bindTexture(target, handle);
  for (const which of [gl.TEXTURE_MIN_FILTER, gl.TEXTURE_MAG_FILTER]) {
    gl.texParameteri(target, which, isSmooth ? gl.LINEAR : gl.NEAREST);
  }
}

/** `sides` has two or three numbers; `stored` is RGB8 for bytes, and else R16F or R32F. */
export function texture(sides, values, stored = gl.RGB8) {
  const target = sides.length === 3 ? gl.TEXTURE_3D : gl.TEXTURE_2D;
  const made = { target, handle: gl.createTexture() };
  setSmooth(made, stored !== gl.R32F);
  for (const axis of "STR") gl.texParameteri(target, gl[`TEXTURE_WRAP_${axis}`], gl.CLAMP_TO_EDGE);
  gl.pixelStorei(gl.UNPACK_ALIGNMENT, 1);
  const layout = stored === gl.RGB8 ? [gl.RGB, gl.UNSIGNED_BYTE] : [gl.RED, gl.FLOAT];
  gl[`texImage${sides.length}D`](target, 0, stored, ...sides, 0, ...layout, values);
  return made;
}

export function buffer(target, values) {
  const made = gl.createBuffer();
  gl.bindBuffer(target, made);
  gl.bufferData(target, values, gl.STATIC_DRAW);
  return made;
}

/** Attribute 0 is a point of three floats, and attribute 1 follows it in each vertex. */
export function drawIndexed(mode, { vertices, stride, second }, { indices, count }) {
  gl.bindBuffer(gl.ARRAY_BUFFER, vertices);
  gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, indices);
  gl.vertexAttribPointer(0, 3, gl.FLOAT, false, stride, 0);
  gl.vertexAttribPointer(1, ...second, stride, 12);
  for (const attribute of [0, 1]) gl.enableVertexAttribArray(attribute);
  gl.drawElements(mode, count, gl.UNSIGNED_INT, 0);
  for (const attribute of [0, 1]) gl.disableVertexAttribArray(attribute);
}

export const indexed = (numbers) => ({
  indices: buffer(gl.ELEMENT_ARRAY_BUFFER, numbers),
  count: numbers.length,
});
