// The active bundle with its regions and numbers, and the list of all bundles.
import * as bundles from "./bundles.js";
import * as dom from "./dom.js";
import { edit, startOver } from "./edits.js";
import { showMasks } from "./mask-dialog.js";
import { maskMiddle } from "./masks.js";
import { showMeasures } from "./measure-dialog.js";
import { moveCursor } from "./navigation.js";
import { describe, isVoxels, middleOf } from "./shapes.js";
import { millimeters } from "./space.js";
import { activeBundle, setLook, setTool, store } from "./store.js";
import { drawnShare, isCurrent, summaryOf } from "./streamlines.js";

const { button, choice, counted, el, note, row, section } = dom;
const OPERATIONS = ["and", "or", "not", "ends", "trim"].map((name) => [name, name.toUpperCase()]);
const setting = (id, key) => (value) =>
  bundles.editBundle(id, (bundle) => Object.assign(bundle, { [key]: value }));

function facts(bundle) {
  const summary = summaryOf(bundle);
  if (!bundle.source) return note("There are no streamlines yet. Track some under Compute.");
  if (summary?.error) return el("p", { className: "bad" }, summary.error);
  const fact = (id, label, text) =>
    el("div", { className: "quiet" }, el("b", { id }, summary ? text : "…"), label);
  const { count = 0, total = 0, length, fa } = summary ?? {};
  const drawn = Math.ceil(summary?.drawn * drawnShare());
  const isSample = bundle.visible && drawn < count && drawn > 0;
  return el(
    "div",
    { id: "facts", ariaBusy: String(!isCurrent(bundle)) },
    el(
      "div",
      { className: "facts" },
      fact("count", "streamlines", counted(count)),
      fact("length", "mean length", length ? `${millimeters(length)} mm` : "–"),
      fact("fa", "mean FA", fa?.toFixed(3) ?? "–"),
    ),
    note(
      summary && (bundle.steps.length > 0 || count < total) && `Selected from ${counted(total)}. `,
      isSample && `A random ${counted(drawn)} of them are drawn. `,
      summary && !count && "None meets all these regions. Move one, or undo.",
    ),
  );
}

function goTo(region) {
  if (region.kind === "stroke") {
    const [x, y, z] = region.toward;
    const [azimuth, elevation] = [Math.atan2(x, y), Math.asin(z)].map((a) => (a * 180) / Math.PI);
    return setLook({ azimuth, elevation });
  }
  const middle = isVoxels(region) ? maskMiddle(region) : middleOf(region);
  if (middle) moveCursor(middle);
}

const stepSetting = (id, number, key) => (value) =>
  bundles.editBundle(id, ({ steps }) => Object.assign(steps[number], { [key]: value }));

function regionName({ id, steps }) {
  if (!steps[store.picked]) return null;
  const { name = "", region } = steps[store.picked];
  const rename = stepSetting(id, store.picked, "name");
  const onchange = ({ target }) => rename(target.value.trim());
  const properties = { value: name, placeholder: describe(region), maxLength: 200, onchange };
  return dom.field(`Call region ${store.picked + 1}`, el("input", { type: "text", ...properties }));
}

function lengthFilter({ id, min_length, max_length }) {
  const limit = (key, value, none, placeholder) => {
    const onchange = ({ target }) =>
      setting(id, key)(target.value === "" ? none : Math.max(target.valueAsNumber, 0));
    const ariaLabel = `${dom.capital(placeholder)}imum length`;
    return el("input", {
      type: "number",
      min: 0,
      step: "any",
      value: value || "",
      placeholder,
      onchange,
      ariaLabel,
    });
  };
  return dom.field(
    "Length, mm",
    limit("min_length", min_length, 0, "min"),
    limit("max_length", max_length, null, "max"),
  );
}

function stepRow(bundle, { operation, region, name }, number) {
  const change = stepSetting(bundle.id, number, "operation");
  const find = () => {
    goTo(region);
    setTool({ picked: number, tool: region.kind === "brush" ? "brush" : "move" });
  };
  const operations = OPERATIONS.filter(([key]) => number > 0 || key !== "or");
  return el(
    "div",
    { className: "row item step", ariaCurrent: String(number === store.picked) },
    number + 1,
    choice(operations, operation, change, {
      className: operation,
      ariaLabel: `Operation of region ${number + 1}`,
    }),
    button(name || describe(region), find, { className: "plain grow", title: "Go to this region" }),
    dom.remover(`region ${number + 1}`, () => bundles.removeRegion(number)),
  );
}

const howTo = () =>
  el(
    "ol",
    { className: "quiet" },
    el("li", {}, "Scroll to a slice that the tract passes through."),
    el(
      "li",
      {},
      "Pick a shape above the slices, and draw around the tract. Only the streamlines through it stay.",
    ),
    el("li", {}, "Draw more: AND narrows the bundle, OR adds to it, and NOT takes strays away."),
    el("li", {}, "In 3D, Select, Delete and Cut work by a stroke across the streamlines."),
  );

function activeSection(bundle) {
  const { sources } = store.overview;
  const names = [...new Set([bundle.source, ...sources.map(({ name }) => name)])];
  const origin = sources.find(({ name }) => name === bundle.source)?.origin;
  const rename = ({ target }) => setting(bundle.id, "name")(target.value.trim() || bundle.name);
  const paint = (isOn) => setting(bundle.id, "color")(isOn ? null : bundles.freeColor());
  return [
    section(
      null,
      dom.field(
        "Name",
        el("input", { type: "text", value: bundle.name, maxLength: 200, onchange: rename }),
      ),
      names.length > 1 &&
        dom.field("Streamlines", choice(names, bundle.source, setting(bundle.id, "source"))),
      origin && note(origin),
      facts(bundle),
      dom.toggle("Color by direction", !bundle.color, paint),
    ),
    section(
      bundle.steps.length ? "Regions, applied in order" : "Dissect a tract",
      bundle.steps.length ? bundle.steps.map((step, n) => stepRow(bundle, step, n)) : howTo(),
      el("div", {}, regionName(bundle)),
      lengthFilter(bundle),
      row(
        button("Use a mask…", showMasks),
        button("Measure…", showMeasures, { title: "Statistics and profile (T)" }),
      ),
    ),
  ];
}

function bundleRow(bundle) {
  const { id, name, visible, color } = bundle;
  const count = summaryOf(bundle)?.count;
  const onchange = ({ target }) => setting(id, "color")(target.value);
  return el(
    "div",
    { className: "row item bundle", ariaCurrent: String(bundle === activeBundle()) },
    dom.checkbox(visible, setting(id, "visible"), { ariaLabel: `Show ${name}`, title: "Show" }),
    el("input", {
      type: "color",
      value: color ?? "#888888",
      onchange,
      ariaLabel: `Color of ${name}`,
      title: "Color",
    }),
    button(name, () => bundles.activate(id), { className: "plain grow", title: name }),
    el("span", { className: "quiet" }, count === undefined ? "" : counted(count)),
    button("◎", () => bundles.showOnly(id), {
      className: "plain",
      ariaLabel: `Only ${name}`,
      title: "Show only this one; again, show all",
    }),
    dom.remover(name, () => bundles.removeBundle(id)),
  );
}

export function dissectPanel() {
  const bundle = activeBundle();
  const { sources, fit, hasScan } = store.overview;
  if (!bundle && !sources.length) {
    const next = fit
      ? "Track them under Compute"
      : hasScan
        ? "Fit the scan under Scan, then track them under Compute"
        : "Open a tractogram";
    return section(
      "No streamlines yet",
      note(`${next}. Regions can be drawn and measured already.`),
    );
  }
  const first = () =>
    edit((dissection) => dissection.bundles.push(bundles.newBundle(sources[0].name, true)));
  const keep = {
    className: bundle?.steps.length ? "primary" : "",
    title: "Keep this bundle, and start another (N)",
  };
  return [
    el("div", {}, bundle && activeSection(bundle)),
    section(
      "Bundles",
      el("div", {}, store.dissection.bundles.map(bundleRow)),
      row(
        bundle
          ? button("Keep, and start another", bundles.keepAndStartAnother, keep)
          : button("New bundle", first),
        button("Start over", startOver, {
          className: "plain quiet",
          title: "Remove all regions and bundles. Undo brings them back.",
        }),
      ),
    ),
  ];
}
