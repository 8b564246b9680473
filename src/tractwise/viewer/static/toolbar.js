// The commands in the header, the tools over the slices, and the views under them.
import { button, byId, capital, el, fill, number, rounded } from "./dom.js";
import { redo, undo } from "./edits.js";
import { showExports } from "./export-dialog.js";
import { addFiles, chooseFiles, download } from "./files.js";
import { LAYOUTS, OPERATIONS, STROKE_TOOLS, showHelp, TOOLS, takeTool } from "./keys.js";
import { coordinate, standardViews } from "./position.js";
import { on, setLook, setTool, store } from "./store.js";
import { brushRadius } from "./strokes.js";

const MEANINGS = {
  and: "The next region keeps only the streamlines through it",
  or: "The next region adds the streamlines through it",
  not: "The next region removes the streamlines through it",
  ends: "The next region keeps only the streamlines that end in it",
  brush: "Paint a region, over any number of slices",
  label: "Make a region of the label that you click",
  select: "Keep only the streamlines that a stroke in 3D crosses",
  delete: "Remove the streamlines that a stroke in 3D crosses",
  cut: "Cut streamlines at a stroke in 3D, and keep the longer part",
};

function group(ariaLabel, keys, current, pick, text = capital) {
  const one = ([name, key]) =>
    button(text(name), () => pick(name), {
      ariaPressed: String(name === current),
      title: `${MEANINGS[name] ?? text(name)} (${key.toUpperCase()})`,
    });
  return el("div", { className: "group", role: "group", ariaLabel }, Object.entries(keys).map(one));
}

function brushSize() {
  const resize = (value) => setTool({ brush: Math.max(value, 0) });
  const typed = number(rounded(brushRadius(), 2), resize, { min: 0, ariaLabel: "Brush radius" });
  return el("label", { id: "brush", className: "coordinate" }, "Radius", typed, "mm");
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
      group("Tool", TOOLS, store.tool, takeTool),
      group(
        "Operation",
        OPERATIONS,
        store.operation,
        (operation) => setTool({ operation }),
        (name) => name.toUpperCase(),
      ),
      group("Stroke", STROKE_TOOLS, store.tool, takeTool),
      store.tool === "brush" && brushSize(),
    ],
  );
  fill(
    byId("position"),
    space && [
      group("Layout", LAYOUTS, store.look.layout, (layout) => setLook({ layout }), layoutText),
      standardViews(),
      [0, 1, 2].map(coordinate),
    ],
  );
}

export function watchToolbar() {
  on("overview confirmed tool look", show);
  show();
}
