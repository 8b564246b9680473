// Maps as textures. Each has its own resolution, and all fill the box of the viewer's grid.
import { ask, askBytes } from "./api.js";
import { gl, texture } from "./gl.js";

const NIFTI_SHAPE = 42; // bytes into the file
const NIFTI_VOXELS = 352;
const HIGHEST = 30_000; // that values are scaled to, so that 16 bits hold any map
const tables = new Map();

/** Its `window`, `range` and `volumes`, and the `names` of labels. Stored values are times `gain`. */
export async function loadMap(layer) {
  const { bytes, ...facts } = await askBytes("volume", layer);
  const sides = [...new Int16Array(bytes, NIFTI_SHAPE, 3)];
  const loaded = { ...facts, map: layer.map };
  if (facts.color) {
    const voxels = texture(sides, new Uint8Array(bytes, NIFTI_VOXELS));
    return { ...loaded, voxels, gain: 1 / facts.range[1] };
  }
  const values = new Float32Array(bytes, NIFTI_VOXELS);
  if (facts.labels) {
    const names = await ask("labels", layer);
    return { ...loaded, names, voxels: texture(sides, values, gl.R32F), gain: 1 };
  }
  const gain = HIGHEST / Math.max(...facts.range.map(Math.abs));
  for (let i = 0; i < values.length; i++) values[i] *= gain;
  return { ...loaded, voxels: texture(sides, values, gl.R16F), gain };
}

/** A colormap's RGB `bytes`, and the same as a `table` to draw with. */
export async function loadColormap(layer) {
  if (!tables.has(layer.colormap)) {
    const bytes = new Uint8Array((await askBytes("colormap", layer)).bytes);
    tables.set(layer.colormap, { bytes, table: texture([256, 1], bytes) });
  }
  return tables.get(layer.colormap);
}
