// The statistics of a bundle and its regions, and its profile.
import { ask } from "./api.js";
import {
  button,
  choice,
  counted,
  el,
  fill,
  note,
  openDialog,
  rounded,
  row,
  section,
} from "./dom.js";
import { settled } from "./edits.js";
import { download } from "./files.js";
import { nameOf } from "./layers.js";
import { profileChart } from "./profile-chart.js";
import { activeBundle, store } from "./store.js";

const HEADS = ["", "Streamlines or voxels", "Volume, mm³", "Mean", "SD", "Median", "Min", "Max"];

function statisticsTable(rows) {
  const cells = (one) => [
    one.of,
    counted(one.count),
    one.volume_mm3 < 10 ? rounded(one.volume_mm3) : counted(Math.round(one.volume_mm3)),
    ...[one.mean, one.sd, one.median, one.min, one.max].map((value) => rounded(value)),
  ];
  const line = (tag, texts) =>
    el(
      "tr",
      {},
      texts.map((text) => el(tag, {}, text)),
    );
  return el(
    "table",
    {},
    line("th", HEADS),
    rows.map((one) => line("td", cells(one))),
  );
}

export async function showMeasures() {
  if (!activeBundle()) return;
  await settled();
  const { id: bundle, name } = activeBundle();
  const query = { bundle, map: store.look.layers[0].map };
  const body = el("div", {}, note("Measuring…"));
  openDialog(`Measures of “${name}”`, body);
  const [rows, profile] = await Promise.all(
    ["statistics", "profile"].map((route) => ask(route, query).catch((error) => error)),
  );
  const failure = (error) => el("p", { className: "bad" }, error.message);
  if (rows instanceof Error) return fill(body, failure(rows));
  const maps = [...new Set(rows.map(({ map }) => map))];
  const saving = (kind) => button("Save (.csv)", () => download(kind, query));
  const show = (map) =>
    fill(
      body,
      row(
        "Map",
        choice(
          maps.map((one) => [one, nameOf(one).long]),
          map,
          show,
          { ariaLabel: "Map to measure" },
        ),
      ),
      section(
        "Along the bundle",
        profile instanceof Error
          ? failure(profile)
          : [
              profileChart(
                profile.columns[map],
                profile.columns[`${map}_sd`],
                map,
                profile.direction,
              ),
              row(
                el("span", { className: "quiet grow" }, "The mean and SD over its streamlines."),
                saving("profile"),
              ),
            ],
      ),
      section(
        "In the bundle and its regions",
        statisticsTable(rows.filter((one) => one.map === map)),
        row(
          el(
            "span",
            { className: "quiet grow" },
            "Each point of a streamline counts once, and each voxel of a region.",
          ),
          saving("statistics"),
        ),
      ),
    );
  show(maps.includes(query.map) ? query.map : maps[0]);
}
