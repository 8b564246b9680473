// Requests to the server. Their addresses are relative to the page's base, which holds the token.
import { tell } from "./messages.js";

const GONE =
  "The viewer is not answering. Start it again with the same files: your earlier edits are kept.";

export async function request(name, content = {}) {
  const body = content instanceof Blob ? content : JSON.stringify(content);
  const response = await fetch(`api/${name}`, { method: "POST", body }).catch(() => null);
  if (!response || response.status === 403) throw new Error(GONE);
  if (!response.ok) throw new Error((await response.json()).error);
  for (const notice of JSON.parse(response.headers.get("Tractwise-Notices") ?? "[]")) tell(notice);
  return response;
}

export const ask = async (name, content) => (await request(name, content)).json();

export async function askBytes(name, content) {
  const response = await request(name, content);
  const facts = JSON.parse(response.headers.get("Tractwise-Facts"));
  return { ...facts, bytes: await response.arrayBuffer() };
}

/** Wrap slow work so that one call runs at a time, and those that came meanwhile run once. */
export function oneAtATime(work) {
  let running = null;
  let isAgain = false;
  return () => {
    isAgain = true;
    running ??= (async () => {
      await null;
      try {
        while (isAgain) {
          isAgain = false;
          await work();
        }
      } finally {
        running = null;
      }
    })();
    return running;
  };
}
