// The color bars of the map that colors streamlines, and of the layers.
import { stageSize } from "./cameras.js";
import { el, rounded } from "./dom.js";
import { nameOf, shown } from "./layers.js";
import { write } from "./pen.js";
import { store } from "./store.js";

const [LENGTH, THICKNESS, MARGIN] = [170, 10, 28]; // pixels

function strip(bytes) {
  const canvas = el("canvas", { width: 256, height: 1 });
  const pixels = new ImageData(256, 1);
  for (let n = 0; n < 256; n++) pixels.data.set([...bytes.subarray(3 * n, 3 * n + 3), 255], 4 * n);
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

export function paintColorBars(pen, ink) {
  const layers = store.look.color_bar ? shown.layers : [];
  const barred = [shown.lineMap, ...layers].filter((one) => one && !one.color && !one.labels);
  barred.forEach(({ map, bytes, window }, n) => {
    const [left, top] = [stageSize()[0] - LENGTH - MARGIN, stageSize()[1] - 34 - 52 * n];
    const { short, unit } = nameOf(map);
    pen.drawImage(strip(bytes), left, top, LENGTH, THICKNESS);
    write(pen, unit ? `${short} (${unit})` : short, left + LENGTH / 2, top - 10, "center", ink);
    write(pen, rounded(window[0]), left, top + THICKNESS + 10, "left", ink);
    write(pen, rounded(window[1]), left + LENGTH, top + THICKNESS + 10, "right", ink);
  });
}
