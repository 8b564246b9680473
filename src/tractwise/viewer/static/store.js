// What the page knows, and who is told when it changes.
import { ask, oneAtATime } from "./api.js";

export const store = {
  overview: null, // what is open
  dissection: null, // as shown, which may be ahead of `confirmed`
  confirmed: null, // the server's state
  look: null,
  tool: "move",
  operation: "and",
  brush: null, // its radius in mm, once it is chosen
  picked: null, // the number of a step of the active bundle
  draft: null, // a shape that is being drawn
  scan: null,
};

const listeners = new Map();

/** Topics: overview, confirmed, dissection, summary, look, layers, tool, scan, paint. */
export function on(topics, listener) {
  for (const topic of topics.split(" ")) {
    listeners.set(topic, [...(listeners.get(topic) ?? []), listener]);
  }
}

export function emit(topic) {
  for (const listener of listeners.get(topic) ?? []) listener();
}

export function setTool(changes) {
  Object.assign(store, changes);
  emit("tool");
}

const saveLook = oneAtATime(async () => {
  await new Promise((resolve) => setTimeout(resolve, 150));
  await ask("look", store.look).catch(() => null); // the next edit tells of a server that is gone
});

export function setLook(changes) {
  Object.assign(store.look, changes);
  emit("look");
  saveLook();
}

export function activeBundle(dissection = store.dissection) {
  const { bundles } = dissection;
  return bundles.find(({ id }) => id === store.look.bundle) ?? bundles[0];
}
