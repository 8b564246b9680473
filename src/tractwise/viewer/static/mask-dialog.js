// A region from a file, or from a map that is open.
import { button, byId, choice, el, field, note, openDialog, row } from "./dom.js";
import { addMask, chooseFiles, upload } from "./files.js";
import { mapChoices } from "./layers.js";
import { store } from "./store.js";

export function showMasks() {
  const { maps } = store.overview;
  let map = maps.findLast((name) => /mask|label|roi|seg|region/i.test(name)) ?? maps[0];
  const labels = el("input", { type: "text", placeholder: "all that is not zero" });
  const use = (name) => {
    const words = labels.value.split(/[\s,;]+/).filter(Boolean);
    if (!words.every((word) => /^-?\d+$/.test(word))) {
      throw new Error("Labels are whole numbers, such as 17 or 17, 53.");
    }
    byId("dialog").close();
    return addMask(name, words.map(Number));
  };
  const fromFile = async ([file]) => {
    const [name] = await upload(file);
    if (!name) throw new Error(`${file.name} is not a mask or a label image.`);
    await use(name);
  };
  openDialog(
    "Use a mask as a region",
    note("It may have any voxel size, but must be in the same space as the scan."),
    field("Labels", labels),
    field(
      "Open map",
      choice(mapChoices(), map, (name) => {
        map = name;
      }),
    ),
    row(
      button("Use this map", async () => use(map)),
      button("Choose a file…", () => chooseFiles(fromFile, false), { className: "primary" }),
    ),
  );
}
