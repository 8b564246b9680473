// The controls of where one looks: the cursor's coordinates and slices, and standard 3D views.
import { button, el, number, slider } from "./dom.js";
import { moveCursor } from "./navigation.js";
import * as space from "./space.js";
import { setLook, store } from "./store.js";

// Azimuth and elevation, in degrees.
const VIEWS = {
  left: [-90, 0],
  right: [90, 0],
  anterior: [0, 0],
  posterior: [180, 0],
  superior: [180, 90],
  inferior: [0, -90],
};

export function standardViews() {
  const one = ([name, [azimuth, elevation]]) => {
    const layout = store.look.layout === "all" ? "all" : "3d";
    return button(name[0].toUpperCase(), () => setLook({ azimuth, elevation, layout }), {
      ariaLabel: `View from ${name}`,
      title: `The 3D view from ${name}`,
    });
  };
  const buttons = Object.entries(VIEWS).map(one);
  return el("div", { className: "group", role: "group", ariaLabel: "Standard views" }, buttons);
}

export function coordinate(axis) {
  const name = "xyz"[axis];
  const voxel = space.cursorVoxel();
  // As typed, not as rounded to a voxel: on an oblique grid that would shift the other two.
  const point = store.look.cursor ?? space.toWorld(voxel);
  const type = (value) => setLook({ cursor: point.with(axis, space.clamp(value, -1e5, 1e5)) });
  const slide = (index) => moveCursor(space.toWorld(voxel.with(axis, index)));
  const slices = slider(voxel[axis], 0, space.shape()[axis] - 1, slide, 1);
  slices.ariaLabel = `Slice along ${name}`;
  const typed = number(space.millimeters(point[axis], 1), type, { ariaLabel: `${name} in mm` });
  return el("div", { className: "coordinate" }, name, typed, slices);
}
