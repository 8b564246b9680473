// Lines and text on the overlay, with an edge that keeps them visible on any map.

export const DARK_INK = "#202020";

export function stroke(pen, color, width, trace) {
  pen.beginPath();
  trace();
  for (const [strokeStyle, lineWidth] of [
    ["#000a", width + 2],
    [color, width],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth });
    pen.stroke();
  }
}

export function write(pen, text, x, y, textAlign, color = "#c9d3de", font = "12px") {
  Object.assign(pen, { textAlign, textBaseline: "middle", font: `${font} system-ui, sans-serif` });
  const strokeStyle = color === DARK_INK ? "#fff" : "#000";
  Object.assign(pen, { strokeStyle, lineWidth: 3, fillStyle: color, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
