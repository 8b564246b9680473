// Maps, overlays, streamlines, the surface, glyphs, and how slices and planes are shown.
import { SIDES } from "./brain-surface.js";
import * as dom from "./dom.js";
import { addFiles, chooseFiles } from "./files.js";
import { addOverlay, factsOf, mapChoices, newLayer, setLayer, windowOf } from "./layers.js";
import { moveCursor, resetView } from "./navigation.js";
import { cursorVoxel, PLANES, shape, toWorld } from "./space.js";
import { setLook, store } from "./store.js";

const { button, capital, choice, field, note, row, section, slider, toggle } = dom;
const setting = (key) => (value) => setLook({ [key]: value });

const DRAWN_AS = [
  ["bundles", "tubes for bundles"],
  ["all", "tubes for all"],
  ["none", "lines"],
];

function windowField(label, names, window, change) {
  const end = (ariaLabel, n) =>
    dom.number(dom.rounded(window[n]), (value) => change(window.with(n, value)), { ariaLabel });
  return field(label, ...names.map(end));
}

function layerSection(layer, number) {
  const { layers } = store.look;
  const facts = factsOf(layer);
  const [low, high] = windowOf(layer);
  const set = (key) => (value) => setLayer(number, { [key]: value });
  const setWindow = (window) => setLayer(number, { window: window[0] < window[1] ? window : null });
  const pick = (map) => setLayer(number, newLayer(map, { opacity: layer.opacity }));
  const own = facts?.window ?? [0, 1];
  const brightness = Math.log2((own[1] - own[0]) / (high - low));
  const brighten = (value) => setWindow([low, low + (own[1] - own[0]) / 2 ** value]);
  return section(
    number ? "Overlay" : "Map",
    row(
      choice(mapChoices(), layer.map, pick, {
        className: "grow",
        ariaLabel: number ? `Overlay ${number}` : "Map",
      }),
      number > 0 &&
        dom.remover(`overlay ${number}`, () => setLook({ layers: layers.toSpliced(number, 1) })),
    ),
    !facts?.labels && [
      field("Brightness", slider(brightness, -2, 3, brighten)),
      windowField("Window", ["Darkest value", "Brightest value"], [low, high], setWindow),
    ],
    number > 0 && field("Opacity", slider(layer.opacity, 0, 1, set("opacity"))),
    facts?.volumes > 1 &&
      field(
        `Volume ${layer.volume ?? 0}`,
        slider(layer.volume ?? 0, 0, facts.volumes - 1, set("volume"), 1),
      ),
    facts?.color
      ? note("Red runs left-right, green front-back and blue up-down.")
      : facts?.labels
        ? note("Point at a label for its name. The Label tool makes one a region.")
        : field(
            "Colors",
            choice(store.overview.choices.colormaps, layer.colormap, set("colormap")),
          ),
  );
}

function streamlineSection() {
  const { line_map: layer, tubes, tube_radius } = store.look;
  const set = (changes) => setLook({ line_map: { ...layer, ...changes } });
  const pick = (map) =>
    setLook({ line_map: map && newLayer(map, { colormap: layer?.colormap ?? "viridis" }) });
  const setWindow = (window) => set({ window: window[0] < window[1] ? window : null });
  const maps = mapChoices().filter(([map]) => !/^(color_|v\d$|peaks$|eigenvalues$)/.test(map));
  return section(
    "Streamlines",
    field("Draw as", choice(DRAWN_AS, tubes, setting("tubes"))),
    tubes !== "none" && field("Thickness", slider(tube_radius, 0.1, 1.5, setting("tube_radius"))),
    field("Color by", choice([[null, "bundle or direction"], ...maps], layer?.map ?? null, pick)),
    layer && [
      windowField(
        "Range",
        ["Start of the color bar", "End of the color bar"],
        windowOf(layer),
        setWindow,
      ),
      field(
        "Colormap",
        choice(store.overview.choices.colormaps, layer.colormap, (colormap) => set({ colormap })),
      ),
    ],
  );
}

function surfaceSection() {
  const { surface, clip } = store.look;
  const axis = SIDES.indexOf(clip) >> 1;
  const cutAt = (index) => moveCursor(toWorld(cursorVoxel().with(axis, index)));
  return section(
    "Brain surface in 3D",
    field("Surface", slider(surface, 0, 1, setting("surface"))),
    surface > 0 && [
      field("Cut away", choice([[null, "nothing"], ...SIDES], clip, setting("clip"))),
      clip && field("Clip plane", slider(cursorVoxel()[axis], 0, shape()[axis] - 1, cutAt, 1)),
    ],
  );
}

function glyphSection() {
  const { look, overview } = store;
  if (!overview.fit)
    return section(
      "Glyphs",
      note("They need tensors: a fitted scan, or a folder from fit or run."),
    );
  const { glyphs, glyphColors } = overview.choices;
  return section(
    "Glyphs",
    field("Shape", choice([[null, "none"], ...glyphs], look.glyphs, setting("glyphs"))),
    look.glyphs && [
      field("Color", choice(glyphColors, look.glyph_color, setting("glyph_color"))),
      look.glyphs === "odfs" &&
        field(
          "Order",
          choice(
            [[null, "all"], ...[2, 4, 6].map((n) => [n, `${n}`])],
            look.order,
            setting("order"),
          ),
        ),
      field("Detail", slider(look.detail, 1, 4, setting("detail"), 1)),
    ],
  );
}

export function lookPanel() {
  const { look, overview } = store;
  const unused = overview.maps.find((name) => !look.layers.some(({ map }) => map === name));
  const plane = (axis) => (value) => setLook({ planes: look.planes.with(axis, value) });
  return [
    dom.el("div", {}, look.layers.map(layerSection)),
    section(
      null,
      row(
        button("Add an overlay", () => addOverlay(unused), { disabled: !unused }),
        button("From a file…", () => chooseFiles(addFiles)),
      ),
      toggle("Color bars of the maps", look.color_bar, setting("color_bar")),
    ),
    streamlineSection(),
    surfaceSection(),
    glyphSection(),
    section(
      "Planes in 3D",
      [2, 1, 0].map((axis) =>
        field(capital(PLANES[axis]), slider(look.planes[axis], 0, 1, plane(axis))),
      ),
    ),
    section(
      "Slices",
      field(
        "Zoom",
        slider(Math.log2(look.zoom), -1, 4, (value) => setLook({ zoom: 2 ** value })),
      ),
      field(
        "Mosaic",
        choice(PLANES.toReversed(), look.mosaic, (mosaic) => setLook({ mosaic, layout: "mosaic" })),
      ),
      toggle("Streamlines on slices", look.lines_on_slices, setting("lines_on_slices")),
      toggle("Crosshair", look.crosshair, setting("crosshair")),
      toggle("Smooth", look.smooth, setting("smooth")),
      toggle(
        "Patient’s left on the right (radiological)",
        look.radiological,
        setting("radiological"),
      ),
      row(button("Reset the view", resetView)),
    ),
  ];
}
