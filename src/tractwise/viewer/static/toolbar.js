// The commands in the header, and the tools over the slices.
import { button, byId, capital, el, fill } from "./dom.js";
import { redo, undo } from "./edits.js";
import { showExports } from "./export-dialog.js";
import { addFiles, chooseFiles, download } from "./files.js";
import { LAYOUTS, OPERATIONS, showHelp, TOOLS } from "./keys.js";
import { on, setLook, setTool, store } from "./store.js";

const MEANINGS = {
  and: "The next region keeps only the streamlines through it",
  or: "The next region adds the streamlines through it",
  not: "The next region removes the streamlines through it",
};

function group(ariaLabel, keys, current, pick, text = capital) {
  const one = ([name, key]) =>
    button(text(name), () => pick(name), {
      ariaPressed: String(name === current),
      title: `${MEANINGS[name] ?? text(name)} (${key.toUpperCase()})`,
    });
  return el("div", { className: "group", role: "group", ariaLabel }, Object.entries(keys).map(one));
}

function show() {
  const { files, space } = store.overview;
  const names = files.map((file) => file.split(/[\\/]/).at(-1)).join(", ");
  document.title = names ? `${names} – Tractwise` : "Tractwise";
  Object.assign(byId("files"), { textContent: names, title: files.join("\n") });
  fill(
    byId("commands"),
    button("Undo", undo, { disabled: !store.confirmed.canUndo, title: "Ctrl+Z" }),
    button("Redo", redo, { disabled: !store.confirmed.canRedo, title: "Ctrl+Shift+Z" }),
    button("Open…", () => chooseFiles(addFiles), { title: "An image, streamlines or a workspace" }),
    button("Save workspace", () => download("workspace"), { disabled: !space, title: "Ctrl+S" }),
    button("Export…", showExports, { disabled: !space, title: "E" }),
    button("Help", showHelp, { title: "?" }),
  );
  const layoutText = (name) => (name === "3d" ? "3D" : capital(name));
  fill(
    byId("toolbar"),
    space && [
      group("Tool", TOOLS, store.tool, (tool) => setTool({ tool, draft: null })),
      group(
        "Operation",
        OPERATIONS,
        store.operation,
        (operation) => setTool({ operation }),
        (name) => name.toUpperCase(),
      ),
      group("Layout", LAYOUTS, store.look.layout, (layout) => setLook({ layout }), layoutText),
    ],
  );
}

export function watchToolbar() {
  on("overview confirmed tool look", show);
  show();
}
