// The tabs at the side. Only the open one is built, again at each change.
import { computePanel } from "./actions.js";
import { dissectPanel } from "./dissect-panel.js";
import { button, byId, fill } from "./dom.js";
import { lookPanel } from "./look-panel.js";
import { scanPanel } from "./scan-panel.js";
import { on, store } from "./store.js";

const PANELS = { Dissect: dissectPanel, Look: lookPanel, Compute: computePanel, Scan: scanPanel };
let open = "Dissect";

function show() {
  const tab = (name) =>
    button(name, () => openTab(name), { role: "tab", ariaSelected: String(name === open) });
  fill(byId("tabs"), Object.keys(PANELS).map(tab));
  fill(byId("panels"), store.overview.space && PANELS[open]());
}

function openTab(name) {
  open = name;
  byId("panels").replaceChildren();
  show();
}

export function watchSidebar() {
  const { sources, hasScan, fit } = store.overview;
  on("overview dissection summary look layers tool scan", show);
  openTab(sources.length ? "Dissect" : fit ? "Compute" : hasScan ? "Scan" : "Look");
}
