// Starts the page.
import { ask } from "./api.js";
import { button, byId, el, fill, note } from "./dom.js";
import { refresh } from "./edits.js";
import { addFiles, chooseFiles, watchDrops } from "./files.js";
import { watchGlyphs } from "./glyphs.js";
import { watchJob } from "./jobs.js";
import { watchKeys } from "./keys.js";
import { showLayers, watchLayers } from "./layers.js";
import { complain, tell } from "./messages.js";
import { watchPointer } from "./pointer.js";
import { loadScan } from "./scan-panel.js";
import { checkScene } from "./scene.js";
import { watchSidebar } from "./sidebar.js";
import { watchStage } from "./stage.js";
import { watchStatus } from "./status.js";
import { on, store } from "./store.js";
import { watchStreamlines } from "./streamlines.js";
import { watchToolbar } from "./toolbar.js";

function welcome() {
  byId("curtain").hidden = Boolean(store.overview.space);
  fill(
    byId("curtain"),
    el("h1", {}, "Nothing is open yet"),
    el("p", {}, "Drop images or streamlines here, or start the viewer on a folder or a scan:"),
    el("pre", {}, "tractwise run SCAN -o out\ntractwise view out"),
    note("No scan at hand? tractwise demo makes a folder to try."),
    button("Open…", () => chooseFiles(addFiles), { className: "primary" }),
  );
}

addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  complain(event.reason);
});
addEventListener("error", (event) => complain(event.error ?? event.message));

try {
  checkScene();
  const { notices } = await refresh();
  await showLayers();
  for (const watch of [watchToolbar, watchSidebar, watchPointer, watchKeys, watchDrops]) watch();
  for (const watch of [watchStage, watchLayers, watchStatus, watchGlyphs, welcome]) watch();
  on("overview", welcome);
  for (const notice of notices) tell(notice);
  watchStreamlines().then(loadScan);
  ask("job").then(watchJob);
} catch (error) {
  fill(byId("curtain"), el("p", { className: "bad", role: "alert" }, error.message));
}
