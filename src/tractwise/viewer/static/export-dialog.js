// Everything that can be taken away.

import { ask } from "./api.js";
import { stageSize } from "./cameras.js";
import {
  button,
  capital,
  choice,
  el,
  field,
  fill,
  note,
  number,
  openDialog,
  section,
  toggle,
} from "./dom.js";
import { settled } from "./edits.js";
import { download, downloadPicture } from "./files.js";
import { tell } from "./messages.js";
import { clamp } from "./space.js";
import { activeBundle, store } from "./store.js";

const offers = (...buttons) => el("div", { className: "row wrap" }, buttons);
const getting = (text, kind, query) => button(text, () => download(kind, query));

async function bundleSections({ id: bundle, name }) {
  const { command, error } = await ask("summary", { bundle }).catch((error) => ({ error }));
  if (error) return [];
  const map = store.look.layers[0].map;
  const copy = () => navigator.clipboard.writeText(command).then(() => tell("Copied."));
  return [
    section(
      `The bundle “${name}”`,
      offers(
        store.overview.choices.formats.map((format) =>
          getting(`.${format}`, "bundle", { bundle, format }),
        ),
        getting("Statistics (.csv)", "statistics", { bundle, map }),
        getting("Profile (.csv)", "profile", { bundle, map }),
      ),
      note("These hold all its streamlines, not only those that are drawn."),
    ),
    section(
      "Repeat this dissection",
      el("pre", { id: "command" }, command),
      offers(
        getting("Regions and command (.zip)", "regions", { bundle }),
        button("Copy the command", copy),
      ),
      note("Unpack the regions, and run the command in their folder."),
    ),
  ];
}

const BACKGROUNDS = [
  ["#000000", "black"],
  ["#ffffff", "white"],
  [null, "clear"],
];
const picture = { width: null, height: null, background: "#000000", hasLabels: false };

function pictureSection() {
  const [width, height] = stageSize().map((side) => Math.round(side * devicePixelRatio));
  const size = () => {
    const across = picture.width ?? width;
    return { width: across, height: picture.height ?? Math.round((across * height) / width) };
  };
  const body = el("div");
  const setting = (key) => (value) => {
    picture[key] = value;
    show();
  };
  const side = (key) =>
    number(size()[key], (value) => setting(key)(clamp(Math.round(value), 16, 16384)), {
      ariaLabel: `${capital(key)} in pixels`,
    });
  const show = () =>
    fill(
      body,
      field("Width, height", side("width"), side("height")),
      field("Background", choice(BACKGROUNDS, picture.background, setting("background"))),
      toggle("With labels, regions and the crosshair", picture.hasLabels, setting("hasLabels")),
      offers(button("Picture (.png)", () => downloadPicture({ ...picture, ...size() }))),
    );
  show();
  return section("A picture of the view", body);
}

export async function showExports() {
  await settled();
  const { hasScan, fit } = store.overview;
  const map = store.look.layers[0]?.map;
  openDialog(
    "Export",
    activeBundle() && (await bundleSections(activeBundle())),
    pictureSection(),
    section(
      "Everything else",
      offers(
        activeBundle() && getting("Table of all bundles (.csv)", "bundles"),
        map && !map.endsWith(" of repeats") && getting(`The map ${map} (.nii.gz)`, "map", { map }),
        typeof fit === "string" && getting("Fitted tensors (.nii.gz)", "tensors"),
        hasScan && getting("Rejected slices (.csv)", "rejected"),
        getting("Workspace (.tws)", "workspace"),
      ),
      note(
        "A workspace holds your regions, bundles and results. Reopen it with Open, or with tractwise view FILE.tws.",
      ),
    ),
  );
}
