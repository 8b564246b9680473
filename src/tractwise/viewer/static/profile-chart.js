// A line with a band around it.
import { el, rounded } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, BOTTOM] = [670, 220, 64, 28];

export function profileChart(means, spreads, name, direction) {
  const label = `Profile of ${name}, from ${direction}`;
  const size = { width: 2 * WIDTH, height: 2 * HEIGHT };
  const canvas = el("canvas", { className: "chart", role: "img", ariaLabel: label, ...size });
  const pen = canvas.getContext("2d");
  const nodes = means.flatMap((mean, n) => (mean === null ? [] : [[n, mean, spreads[n] ?? 0]]));
  const low = Math.min(0, ...nodes.map(([, mean, sd]) => mean - sd));
  const high = Math.max(low + 1e-12, ...nodes.map(([, mean, sd]) => mean + sd));
  const x = (node) => LEFT + (node / (means.length - 1)) * (WIDTH - LEFT - 8);
  const y = (value) => HEIGHT - BOTTOM - ((value - low) / (high - low)) * (HEIGHT - BOTTOM - 10);
  const trace = (side) => nodes.map(([n, mean, sd]) => `${x(n)} ${y(mean + side * sd)}`);
  pen.scale(2, 2);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  Object.assign(pen, { fillStyle: "#9aa7b5", strokeStyle: "#2f3843", textAlign: "right" });
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((times) => (high - low) / (times * power) <= 6);
  for (let n = Math.ceil(low / step); n * step <= high; n++) {
    pen.stroke(new Path2D(`M${LEFT} ${y(n * step)}H${WIDTH - 8}`));
    pen.fillText(rounded(n * step), LEFT - 8, y(n * step));
  }
  const [from, to] = direction.split(" to ");
  pen.fillText(to, WIDTH - 8, HEIGHT - 12);
  pen.textAlign = "left";
  pen.fillText(from, LEFT, HEIGHT - 12);
  Object.assign(pen, { fillStyle: "#6fb1ff33", strokeStyle: "#6fb1ff", lineWidth: 2 });
  pen.fill(new Path2D(`M${[...trace(1), ...trace(-1).reverse()].join("L")}Z`));
  pen.stroke(new Path2D(`M${trace(0).join("L")}`));
  return canvas;
}
