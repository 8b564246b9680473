// The maps on the screen: the first lies behind, and the others are blended over it.
import { oneAtATime } from "./api.js";
import { gl, setSmooth } from "./gl.js";
import { loadColormap, loadMap } from "./maps.js";
import { complain } from "./messages.js";
import { emit, on, setLook, store } from "./store.js";

let loaded = new Map();
let applied = null;

/** What is ready to draw: the layers, and the map that colors streamlines. */
export const shown = { layers: [], lineMap: null };

/** A map's `short` and `long` name, and its `unit`. */
export const nameOf = (map) => store.overview.mapNames[map] ?? { short: map, long: map, unit: "" };
export const mapChoices = () => store.overview.maps.map((map) => [map, nameOf(map).long]);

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

async function styled(layer, next) {
  const key = keyOf(layer);
  next.set(key, next.get(key) ?? loaded.get(key) ?? (await loadMap(layer)));
  const map = next.get(key);
  setSmooth(map.voxels, store.look.smooth && !map.labels);
  const window = layer.window ?? map.window;
  return { ...map, ...(await loadColormap(layer)), window, opacity: layer.opacity };
}

export const showLayers = oneAtATime(async () => {
  const { maps, firstMaps } = store.overview;
  const open = store.look.layers.filter(({ map }) => maps.includes(map));
  store.look.layers = open.length ? open : firstMaps.map(stacked);
  if (!maps.includes(store.look.line_map?.map)) store.look.line_map = null;
  const { layers, smooth, line_map } = store.look;
  const all = line_map ? [line_map, ...layers] : layers;
  const wanted = JSON.stringify([layers, line_map, all.map(keyOf), smooth]);
  if (wanted === applied) return;
  applied = wanted;
  const next = new Map();
  const ready = [];
  for (const layer of all) ready.push(await styled(layer, next).catch(complain));
  for (const [key, { voxels }] of loaded) if (!next.has(key)) gl.deleteTexture(voxels.handle);
  loaded = next;
  shown.lineMap = line_map && ready.shift();
  shown.layers = ready.filter(Boolean);
  if (shown.lineMap?.color || shown.lineMap?.labels) {
    complain(`${nameOf(line_map.map).long} has no single value to color streamlines by.`);
    shown.lineMap = null;
    setLook({ line_map: null });
  }
  emit("layers");
});

export const watchLayers = () => on("look confirmed", showLayers);
