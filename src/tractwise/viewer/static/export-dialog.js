// Everything that can be taken away.

import { ask } from "./api.js";
import { button, el, note, openDialog, section } from "./dom.js";
import { settled } from "./edits.js";
import { download, downloadPicture } from "./files.js";
import { tell } from "./messages.js";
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

export async function showExports() {
  await settled();
  const { hasScan, fit } = store.overview;
  const map = store.look.layers[0]?.map;
  openDialog(
    "Export",
    activeBundle() && (await bundleSections(activeBundle())),
    section(
      "Everything else",
      offers(
        button("Picture (.png)", downloadPicture),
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
