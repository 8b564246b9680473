// The raw scan: its volumes, their repeats, and the slice images to leave out.
import { ask } from "./api.js";
import * as dom from "./dom.js";
import { startJob } from "./jobs.js";
import {
  cursorSlice,
  isListed,
  rejected,
  shownVolume,
  showScan,
  toggleRejected,
} from "./rejection.js";
import { emit, store } from "./store.js";

const { button, el, field, note, row, section } = dom;
let loading = null;

export function loadScan() {
  if (!store.overview.hasScan) return null;
  loading ??= ask("scan").then((scan) => {
    store.scan = scan;
    emit("scan");
  });
  return loading;
}

export async function stepVolume(steps) {
  await loadScan();
  if (store.scan) showScan(shownVolume() === null ? 0 : shownVolume() + steps);
}

function volumeSection(volume) {
  const { bvals, directions, repeats } = store.scan;
  const others = repeats.find((group) => group.includes(volume)).filter((one) => one !== volume);
  const kinds = [
    ["scan", "this volume"],
    ...store.overview.maps.filter((name) => name.endsWith(" of repeats")),
  ];
  const way = directions[volume].map((value) => value.toFixed(2)).join(", ");
  const isOut = isListed(rejected(), volume, cursorSlice());
  return section(
    `Volume ${volume} (0 to ${bvals.length - 1})`,
    row(
      button("‹", () => stepVolume(-1), {
        ariaLabel: "Previous volume",
        title: "Previous volume (←)",
      }),
      Object.assign(dom.slider(volume, 0, bvals.length - 1, showScan, 1), {
        className: "grow",
        ariaLabel: "Volume",
      }),
      button("›", () => stepVolume(1), { ariaLabel: "Next volume", title: "Next volume (→)" }),
    ),
    note(
      `b = ${Math.round(bvals[volume])} s/mm², direction ${way}. `,
      others.length ? `Repeated as volume ${others.join(", ")}.` : "It has no repeat.",
    ),
    kinds.length > 1 &&
      field(
        "Show",
        dom.choice(kinds, store.look.layers[0].map, (map) => showScan(volume, { map })),
      ),
    row(
      button(
        `${isOut ? "Restore" : "Reject"} slice ${cursorSlice()} of this volume`,
        () => toggleRejected(volume, cursorSlice()),
        { title: "X" },
      ),
    ),
  );
}

function rejectedRow([volume, slice]) {
  const isShown = volume === shownVolume() && slice === cursorSlice();
  return el(
    "div",
    { className: "row item", ariaCurrent: String(isShown) },
    button(`Volume ${volume}, slice ${slice}`, () => showScan(volume, { map: "scan", slice }), {
      className: "plain grow",
    }),
    el(
      "span",
      { className: "quiet" },
      isListed(store.scan.flagged, volume, slice) ? "flagged" : "by you",
    ),
    button("Restore", () => toggleRejected(volume, slice), { className: "plain" }),
  );
}

export function scanPanel() {
  const { hasScan, fit, files, fittedScan } = store.overview;
  if (!hasScan) {
    const quoted = (word) =>
      /^[\w./@%+=:,-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
    const command = ["tractwise", "view", ...files, fittedScan || "SCAN"].map(quoted).join(" ");
    return section(
      "No raw scan is open",
      note("To step through its volumes, reject slices and refit, name it too:"),
      el("pre", {}, command),
    );
  }
  if (!store.scan) {
    loadScan();
    return section("Raw scan", note("Looking for corrupt slices…"));
  }
  const volume = shownVolume();
  return [
    volume === null
      ? section("Raw scan", row(button("Show the raw volumes", () => showScan(0))))
      : volumeSection(volume),
    section(
      "Slice images left out",
      note(
        rejected().length
          ? "Click one to see it."
          : "None. The checks flag dropouts and stripes; you can reject others.",
      ),
      row(
        button(fit ? "Refit tensors" : "Fit tensors", () => startJob({ action: "fit" }), {
          className: "primary",
        }),
      ),
      rejected().map(rejectedRow),
    ),
  ];
}
