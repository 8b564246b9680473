// Edits of the dissection. They show at once, and go to the server one after another.
import { ask } from "./api.js";
import { clearErrors, complain } from "./messages.js";
import { emit, store } from "./store.js";

const waiting = [];
let sending = null;

export const isSettled = () => sending === null;
export const settled = () => sending;

/** `change` alters a copy. With `amend`, one undo takes back this edit and the one before. */
export function edit(change, { amend = false } = {}) {
  const dissection = structuredClone(store.dissection);
  change(dissection);
  store.dissection = dissection;
  emit("dissection");
  if (amend && waiting.at(-1)?.dissection) waiting.at(-1).dissection = dissection;
  else waiting.push({ route: "edit", dissection, amend });
  sending ??= send();
}

function command(route) {
  waiting.push({ route });
  sending ??= send();
  emit("summary"); // its numbers are stale from now on
}

export const undo = () => command("undo");
export const redo = () => command("redo");
export const startOver = () => command("start-over");

async function send() {
  try {
    while (waiting.length) {
      const { route, ...content } = waiting.shift();
      store.confirmed = await ask(route, { revision: store.confirmed.revision, ...content });
      clearErrors();
      if (waiting.length) emit("confirmed");
    }
  } catch (error) {
    waiting.length = 0;
    complain(error);
    await refresh().catch(() => null);
  }
  sending = null;
  accept(store.confirmed);
}

function accept(state) {
  store.confirmed = state;
  store.dissection = state.dissection;
  if (state.unsaved)
    complain(`Your work is not being kept, so save the workspace. ${state.unsaved}`);
  emit("confirmed");
  emit("dissection");
}

/** Read all that is open again, as after a job. */
export async function refresh() {
  const overview = await ask("overview");
  store.overview = overview;
  store.confirmed = overview;
  store.dissection = overview.dissection;
  store.look ??= overview.look;
  emit("overview");
  accept(overview);
  return overview;
}
