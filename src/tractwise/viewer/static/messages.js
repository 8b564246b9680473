// Notices, which fade, and errors, which stay until they are closed.
import { byId, el, remover } from "./dom.js";

function show(text, role) {
  const shown = [...byId("messages").children];
  shown.find((old) => old.firstChild.textContent === text)?.remove();
  if (shown.length > 3) shown[0].remove();
  const close = remover("message", () => message.remove());
  const message = el("div", { className: "message", role }, el("span", {}, text), close);
  // An open dialog covers the page, and shuts out clicks on it.
  (byId("dialog").open ? byId("dialog") : byId("messages")).append(message);
  return message;
}

export function tell(text) {
  const message = show(text, "status");
  setTimeout(() => message.remove(), 4000 + 50 * text.length);
}

export function complain(error) {
  show(error?.message ?? String(error), "alert");
}

export function clearErrors() {
  for (const message of byId("messages").querySelectorAll("[role=alert]")) message.remove();
}
