// Keyboard shortcuts, and the help that lists them.
import { keepAndStartAnother, removeRegion } from "./bundles.js";
import { byId, el, note, openDialog, section } from "./dom.js";
import { closePolygon } from "./drawing.js";
import { redo, undo } from "./edits.js";
import { showExports } from "./export-dialog.js";
import { download } from "./files.js";
import { showMeasures } from "./measure-dialog.js";
import { tell } from "./messages.js";
import { resetView, stepSlice, zoom } from "./navigation.js";
import { currentTile } from "./pointer.js";
import { cursorSlice, shownVolume, toggleRejected } from "./rejection.js";
import { stepVolume } from "./scan-panel.js";
import { setLook, setTool, store } from "./store.js";
import { brushRadius, labelLayer } from "./strokes.js";

export const TOOLS = {
  move: "v",
  polygon: "p",
  oval: "o",
  rectangle: "r",
  sphere: "s",
  brush: "b",
  label: "l",
};
export const STROKE_TOOLS = { select: "q", delete: "w", cut: "c" };
export const OPERATIONS = { and: "a", or: "d", not: "f", ends: "h" };
export const LAYOUTS = {
  all: "1",
  axial: "2",
  coronal: "3",
  sagittal: "4",
  "3d": "5",
  mosaic: "6",
};

const choosing = (keys, pick) =>
  Object.fromEntries(Object.entries(keys).map(([name, key]) => [key, () => pick(name)]));
const slicing = (steps) => () => stepSlice(currentTile().axis ?? 2, steps);
const zooming = (factor) => () => zoom(currentTile(), factor);

const brushing = (factor) => () => setTool({ brush: brushRadius() * factor });

export function takeTool(tool) {
  if (tool === "label" && !labelLayer()) return tell("Show a label image first, under Look.");
  if (tool in STROKE_TOOLS && store.look.layout !== "all") setLook({ layout: "3d" });
  setTool({ tool, draft: null });
}

function nextGlyphs() {
  const kinds = [null, ...(store.overview.fit ? store.overview.choices.glyphs : [])];
  setLook({ glyphs: kinds[(kinds.indexOf(store.look.glyphs) + 1) % kinds.length] });
}

// What the help shows, what it says, and the work of each key.
const SHORTCUTS = [
  [
    "V P O R S B L",
    "Move; draw a polygon, oval, rectangle or sphere; paint; pick a label",
    choosing(TOOLS, takeTool),
  ],
  ["[ ]", "A smaller or larger brush", { "[": brushing(0.8), "]": brushing(1.25) }],
  [
    "Q W C",
    "Select, delete or cut streamlines by a stroke in 3D",
    choosing(STROKE_TOOLS, takeTool),
  ],
  [
    "A D F H",
    "The next region is an AND, an OR or a NOT, or must hold an end",
    choosing(OPERATIONS, (operation) => setTool({ operation })),
  ],
  [
    "Enter Esc",
    "Close the polygon; cancel it",
    {
      enter: closePolygon,
      escape: () => setTool(store.draft ? { draft: null } : { tool: "move", picked: null }),
    },
  ],
  [
    "Delete",
    "Remove the picked region",
    { delete: () => removeRegion(store.picked), backspace: () => removeRegion(store.picked) },
  ],
  ["Ctrl+Z Ctrl+Y", "Undo; redo", { "ctrl+z": undo, "ctrl+shift+z": redo, "ctrl+y": redo }],
  [
    "N T E",
    "Start another bundle; measure this one; export",
    { n: keepAndStartAnother, t: showMeasures, e: showExports },
  ],
  ["Ctrl+S", "Save the workspace", { "ctrl+s": () => download("workspace") }],
  [
    "1 2 3 4 5 6",
    "All views, axial, coronal, sagittal, 3D, mosaic",
    choosing(LAYOUTS, (layout) => setLook({ layout })),
  ],
  ["↑ ↓", "Step through slices", { arrowup: slicing(1), arrowdown: slicing(-1) }],
  [
    "+ − 0",
    "Zoom in; out; reset the view",
    { "+": zooming(1.25), "=": zooming(1.25), "-": zooming(0.8), 0: resetView },
  ],
  ["G", "Show the next kind of glyph", { g: nextGlyphs }],
  [
    "← →",
    "Step through the raw scan’s volumes",
    { arrowleft: () => stepVolume(-1), arrowright: () => stepVolume(1) },
  ],
  [
    "X",
    "Reject or restore its slice at the cursor",
    { x: () => store.scan && toggleRejected(shownVolume(), cursorSlice()) },
  ],
  ["?", "This help", { "?": showHelp }],
];
const MOUSE = [
  ["Scroll", "Step through slices; in 3D, zoom"],
  ["Ctrl+scroll", "Zoom"],
  ["Drag", "Move the cursor, a region or its handle; in 3D, turn or move a sphere"],
  ["Shift+drag", "Pan; in 3D, turn with any tool"],
  ["Right-drag", "Brightness and contrast; in 3D, turn with any tool"],
  ["Ctrl+drag", "Erase with the brush"],
];

export function showHelp() {
  const line = ([keys, text]) =>
    el(
      "tr",
      {},
      el(
        "td",
        {},
        keys.split(" ").map((key) => [el("kbd", {}, key), " "]),
      ),
      el("td", {}, text),
    );
  openDialog(
    "Help",
    note(
      "Draw a region on a slice, and only the streamlines through it stay. Each edit is kept at once, and is there when you open the same files again.",
    ),
    section("Mouse and keys", el("table", {}, [...MOUSE, ...SHORTCUTS].map(line))),
    note(`Tractwise ${store.overview.version}. Research software, not a medical device.`),
  );
}

export function watchKeys() {
  const works = Object.assign({}, ...SHORTCUTS.map(([, , keys]) => keys));
  document.onkeydown = (event) => {
    const { target, key, shiftKey } = event;
    const isTyping = target.matches("input[type=text], input[type=number], select");
    if (isTyping && key === "Enter") target.blur();
    const isOwn =
      (key.startsWith("Arrow") && target.matches("input")) ||
      (key === "Enter" && target.matches("button"));
    const name = `${event.ctrlKey || event.metaKey ? `ctrl+${shiftKey ? "shift+" : ""}` : ""}${key.toLowerCase()}`;
    const isFree = !(isTyping || isOwn || event.altKey || byId("dialog").open);
    if (!isFree || !works[name] || !store.overview.space) return;
    event.preventDefault();
    works[name]();
  };
}
