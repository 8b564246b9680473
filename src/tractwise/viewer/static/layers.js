// The maps on the screen: the first lies behind, and the others are blended over it.
import { askBytes, oneAtATime } from "./api.js";
import { complain } from "./messages.js";
import { scene, sceneReady } from "./scene.js";
import { emit, on, setLook, store } from "./store.js";

let loaded = new Map();
let applied = null;

function keyOf({ map, volume }) {
  const rejected = map.endsWith(" of repeats") && store.confirmed.dissection.rejected;
  return JSON.stringify([map, volume ?? null, store.overview.fit, rejected]);
}

/** A layer's default `window`, `range`, `volumes` and whether it is in `color`, once loaded. */
export const factsOf = (layer) => [...loaded.values()].find(({ map }) => map === layer.map);
export const windowOf = (layer) => layer.window ?? factsOf(layer)?.window ?? [0, 1];
export const newLayer = (map, more) => ({
  map,
  volume: null,
  window: null,
  colormap: "gray",
  opacity: 1,
  ...more,
});

export function setLayer(number, changes) {
  const { layers } = store.look;
  setLook({ layers: layers.with(number, { ...layers[number], ...changes }) });
}

const stacked = (map, below) => newLayer(map, below ? { opacity: 0.6 } : {});

export function addOverlay(map) {
  const layers = store.look.layers.slice(0, 7);
  setLook({ layers: [...layers, stacked(map, layers.length)] });
}

async function load(layer) {
  const { bytes, ...facts } = await askBytes("volume", layer);
  const image = await niivue.NVImage.new(bytes, "map.nii", "gray", 1, null, ...facts.range);
  return { ...facts, map: layer.map, image, levels: facts.color && image.img.slice() };
}

function style({ image, color, levels, range, window: own }, layer, isOverlay) {
  const [low, high] = layer.window ?? own;
  if (color) {
    // NiiVue shows color as it is stored, so the window goes into the voxels.
    const table = Uint8ClampedArray.from({ length: 256 }, (_, level) => {
      return (255 * ((level * range[1]) / 255 - low)) / (high - low);
    });
    for (let i = 0; i < levels.length; i++) image.img[i] = table[levels[i]];
  } else if (image.colormap !== layer.colormap) image.colormap = layer.colormap;
  Object.assign(image, { cal_min: low, cal_max: high, opacity: isOverlay ? layer.opacity : 1 });
}

export const showLayers = oneAtATime(async () => {
  const { maps, firstMaps } = store.overview;
  const open = store.look.layers.filter(({ map }) => maps.includes(map));
  store.look.layers = open.length ? open : firstMaps.map(stacked);
  const { layers, smooth } = store.look;
  const wanted = JSON.stringify([layers, layers.map(keyOf), smooth]);
  if (wanted === applied) return;
  applied = wanted;
  const next = new Map();
  const images = [];
  for (const [number, layer] of layers.entries()) {
    const key = `${number} ${keyOf(layer)}`;
    try {
      next.set(key, loaded.get(key) ?? (await load(layer)));
      style(next.get(key), layer, images.length > 0);
      images.push(next.get(key).image);
    } catch (error) {
      complain(error);
    }
  }
  await sceneReady();
  loaded = next;
  Object.assign(scene, { volumes: images, back: images[0], overlays: images.slice(1) });
  scene.opts.isNearestInterpolation = !smooth;
  scene.updateGLVolume();
  emit("layers");
});

export const watchLayers = () => on("look confirmed", showLayers);
