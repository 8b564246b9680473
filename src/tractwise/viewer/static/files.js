// Files that come into the page, and those that leave it.
import { ask, askBytes } from "./api.js";
import { addRegion } from "./bundles.js";
import { el } from "./dom.js";
import { refresh, settled } from "./edits.js";
import { addOverlay } from "./layers.js";
import { complain, tell } from "./messages.js";
import { snapshot } from "./stage.js";
import { setLook, store } from "./store.js";

function offer(blob, name) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export async function download(kind, query = {}) {
  await settled();
  if (kind === "workspace") await ask("look", store.look);
  const { bytes, name } = await askBytes("export", { kind, ...query });
  offer(new Blob([bytes]), name);
}

export const downloadPicture = async (options) => offer(await snapshot(options), "tractwise.png");

/** Add a file to the workspace, and return the names of its maps. */
export async function upload(file) {
  await settled();
  const { maps } = await ask(`upload?name=${encodeURIComponent(file.name)}`, file);
  const { look } = await refresh();
  if (file.name.toLowerCase().endsWith(".tws")) setLook(look);
  return maps;
}

export async function addFiles(files) {
  for (const file of files) {
    const hadMap = store.overview.maps.length > 0;
    for (const map of await upload(file)) if (hadMap) addOverlay(map);
    tell(`Opened ${file.name}.`);
  }
}

export async function addMask(map, labels = []) {
  addRegion(await ask("mask", { map, labels }));
}

export function chooseFiles(take, multiple = true) {
  const onchange = ({ target }) => take([...target.files]).catch(complain);
  el("input", { type: "file", multiple, onchange }).click();
}

export function watchDrops() {
  document.ondragover = (event) => event.preventDefault();
  document.ondrop = (event) => {
    event.preventDefault();
    addFiles([...event.dataTransfer.files]);
  };
}
