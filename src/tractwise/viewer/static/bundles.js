// What the user does to bundles and their regions.
import { edit } from "./edits.js";
import { activeBundle, setLook, setTool, store } from "./store.js";

const COLORS = ["#ffa63d", "#4dc3ff", "#ff6fb5", "#8be04e", "#b48cff", "#ffe14d", "#3de0c0"];

export function editBundle(id, change, options) {
  edit(({ bundles }) => {
    const bundle = bundles.find((one) => one.id === id);
    change(bundle);
    // An OR adds nothing to all streamlines, so the first region always narrows them.
    if (bundle.steps[0]?.operation === "or") bundle.steps[0].operation = "and";
  }, options);
}

export function addRegion(region, operation = store.operation) {
  if (!activeBundle()) {
    edit(({ bundles }) => bundles.push(newBundle(store.overview.sources[0]?.name ?? "", true)));
  }
  editBundle(activeBundle().id, (bundle) => {
    bundle.steps.push({ operation, region });
    bundle.visible = true;
    if (/^(tracts$|Whole brain)/.test(bundle.name)) bundle.name = freeName(); // no longer true
  });
  setTool({ picked: activeBundle().steps.length - 1, draft: null });
}

export function removeRegion(number) {
  if (!activeBundle()?.steps[number]) return;
  setTool({ picked: null });
  editBundle(activeBundle().id, ({ steps }) => steps.splice(number, 1));
}

export function activate(id) {
  setLook({ bundle: id });
  setTool({ picked: null, draft: null });
}

/** Show one bundle alone; or all but a whole brain, if it is alone already. */
export function showOnly(id) {
  const isAlone = store.dissection.bundles.every((one) => one.visible === (one.id === id));
  edit(({ bundles }) => {
    for (const bundle of bundles) {
      const isBundle = Boolean(bundle.color || bundle.steps.length);
      bundle.visible = bundle.id === id || (isAlone && isBundle);
    }
  });
  activate(id);
}

export function freeColor() {
  const { bundles } = store.dissection;
  const free = COLORS.find((color) => !bundles.some((bundle) => bundle.color === color));
  return free ?? COLORS[bundles.length % COLORS.length];
}

/** Leave the active bundle as it is, and begin another from the same streamlines. */
export function keepAndStartAnother() {
  const kept = activeBundle();
  if (!kept) return;
  // It is hidden until it has a region, or the whole brain would cover what was kept.
  const fresh = newBundle(kept.source, false);
  edit((dissection) => {
    if (kept.steps.length) activeBundle(dissection).color ??= freeColor();
    else activeBundle(dissection).visible = false;
    dissection.bundles.push(fresh);
  });
  activate(fresh.id);
  setTool({ operation: "and" });
}

export function removeBundle(id) {
  edit((dissection) => {
    dissection.bundles = dissection.bundles.filter((bundle) => bundle.id !== id);
  });
}

function freeName() {
  const names = store.dissection.bundles.map(({ name }) => name);
  let number = 1;
  while (names.includes(`Bundle ${number}`)) number++;
  return `Bundle ${number}`;
}

export function newBundle(source, visible) {
  const id = crypto.randomUUID().slice(0, 8);
  return { id, name: freeName(), source, color: null, visible, steps: [] };
}
