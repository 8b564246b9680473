// The Compute panel. A new action is a form in ACTIONS, and a class in _actions.py.
import { button, choice, field, note, number, row, section } from "./dom.js";
import { startJob } from "./jobs.js";
import { describe } from "./shapes.js";
import { activeBundle, emit, setTool, store } from "./store.js";

const chosen = {
  track: { seeds: -1 },
  connect: { from: 0, to: 1 },
  atlas: { name: "corticospinal_left", lesion: -1, freeze: -1 },
};

const steps = () => activeBundle()?.steps ?? [];
const regions = () => steps().map(({ region }) => region);
const regionChoices = () =>
  steps().map(({ name, region }, n) => [n, `${n + 1}: ${name || describe(region)}`]);
const bound = (values, key) => [
  values[key],
  (value) => {
    values[key] = value;
    emit("tool");
  },
];
const starter = (text, action) =>
  row(button(text, () => startJob(action), { className: "primary" }));

function trackForm() {
  const { track } = chosen;
  const step = store.overview.defaults.track.min_length / 2;
  return section(
    "Track",
    field("Method", choice(store.overview.choices.trackers, ...bound(track, "method"))),
    field("Seeds", choice([[-1, "whole brain"], ...regionChoices()], ...bound(track, "seeds"))),
    field(
      "Seeds per voxel",
      number(...bound(track, "seeds_per_voxel"), { min: 1, max: 64, step: 1 }),
    ),
    field("Lowest FA", number(...bound(track, "min_fa"), { min: 0, max: 1, step: 0.05 })),
    field("Sharpest turn, °", number(...bound(track, "max_angle"), { min: 5, max: 90, step: 5 })),
    field("Shortest, mm", number(...bound(track, "min_length"), { min: 0, step })),
    starter("Track", { ...track, action: "track", seeds: regions()[track.seeds] ?? null }),
  );
}

function connectForm() {
  const { connect } = chosen;
  const ends = [regions()[connect.from] ?? regions()[0], regions()[connect.to] ?? regions()[0]];
  return section(
    "Connect two regions",
    note("Finds every route between them, even across a gap where streamlines stop."),
    regions().length < 2
      ? note("Draw two regions first.")
      : [
          field("From", choice(regionChoices(), ...bound(connect, "from"))),
          field("To", choice(regionChoices(), ...bound(connect, "to"))),
          field("Method", choice(store.overview.choices.connectors, ...bound(connect, "method"))),
          starter("Connect", { action: "connect", method: connect.method, regions: ends }),
        ],
  );
}

function atlasForm() {
  const { atlas } = chosen;
  const bundle = activeBundle();
  const isWhole = /^(tracts\b|Whole brain)/.test(bundle?.source ?? "tracts");
  const shapes = store.dissection.bundles.flatMap((one) => one.steps.map(({ region }) => region));
  const drawn = [[-1, "none"], ...shapes.map((region, n) => [n, describe(region)])];
  const isPlacing = store.tool === "place";
  const fit = () => {
    setTool({ tool: "move" });
    const [lesion, freeze] = [atlas.lesion, atlas.freeze].map((n) => shapes[n] ?? null);
    return startJob({ action: "anneal", bundle: bundle.id, lesion, freeze });
  };
  return section(
    "Fit an atlas bundle",
    note("Follows a known bundle through edema and tumor, where streamlines stop."),
    field("Bundle", choice(store.overview.choices.atlas, ...bound(atlas, "name"))),
    starter("Place", { action: "place", name: atlas.name }),
    !isWhole && [
      field("Go around", choice(drawn, ...bound(atlas, "lesion"))),
      field("Hold still in", choice(drawn, ...bound(atlas, "freeze"))),
      row(
        button("Drag", () => setTool({ tool: isPlacing ? "move" : "place" }), {
          ariaPressed: String(isPlacing),
          title: `Drag ${bundle.name} on a slice`,
        }),
        button("Fit", fit, { className: "primary", title: `Fit ${bundle.name} to the tensors` }),
      ),
    ],
  );
}

const ACTIONS = [atlasForm, trackForm, connectForm];

export function computePanel() {
  for (const [action, defaults] of Object.entries(store.overview.defaults)) {
    for (const [key, value] of Object.entries(defaults)) chosen[action][key] ??= value;
  }
  if (store.overview.fit) return ACTIONS.map((form) => form());
  if (!store.overview.hasScan) {
    return section(
      "No tensors",
      note("To track here, start the viewer on a scan, or on a folder from fit or run."),
    );
  }
  return section(
    "No tensors yet",
    note("Tracking needs a fit of the scan."),
    starter("Fit tensors", { action: "fit" }),
  );
}
