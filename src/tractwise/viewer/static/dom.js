// Building the page. Strings only ever become text nodes, so no name can turn into markup.
export const byId = (id) => document.getElementById(id);

export function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(3).filter((child) => child || child === 0);

export const button = (text, onclick, properties = {}) =>
  el("button", { type: "button", onclick, ...properties }, text);
export const row = (...children) => el("div", { className: "row" }, children);
export const note = (...children) => el("p", { className: "quiet" }, children);
export const section = (title, ...children) =>
  el("section", {}, title && el("h2", {}, title), children);
export const field = (label, ...controls) =>
  el("label", { className: "field" }, el("span", {}, label), controls);
export const remover = (what, onclick) =>
  button("×", onclick, { className: "plain", ariaLabel: `Remove ${what}`, title: "Remove" });

/** Options are values, or pairs of a value and its text. */
export function choice(options, value, change, properties = {}) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  const onchange = (event) => change(pairs[event.target.selectedIndex][0]);
  const items = pairs.map(([key, text]) =>
    el("option", { selected: key === value, value: String(key) }, String(text)),
  );
  return el("select", { onchange, ...properties }, items);
}

export function slider(value, min, max, change, step = "any") {
  const oninput = (event) => change(event.target.valueAsNumber);
  return el("input", { type: "range", min, max, step, value, oninput });
}

export function number(value, change, properties = {}) {
  const onchange = ({ target }) => {
    if (Number.isFinite(target.valueAsNumber)) change(target.valueAsNumber);
    else target.value = value;
  };
  return el("input", { type: "number", step: "any", value, onchange, ...properties });
}

export function checkbox(checked, change, properties = {}) {
  const onchange = (event) => change(event.target.checked);
  return el("input", { type: "checkbox", checked, onchange, ...properties });
}

export const toggle = (label, checked, change) =>
  el("label", { className: "row" }, checkbox(checked, change), label);

/** Replace what a node holds. Parts that look the same stay, with their focus and their drag. */
export function fill(node, ...children) {
  const wanted = present(children).map((child) =>
    child instanceof Node ? child : new Text(child),
  );
  while (node.childNodes.length > wanted.length) node.lastChild.remove();
  wanted.forEach((child, n) => {
    const old = node.childNodes[n];
    if (!old) node.append(child);
    else if (old.nodeName !== child.nodeName || child.nodeName === "CANVAS") old.replaceWith(child);
    else if (old instanceof Text) old.data = child.data;
    else if (old !== child) update(old, child);
  });
}

function update(old, fresh) {
  const { value, checked, selectedIndex } = fresh;
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value: text } of fresh.attributes) {
    if (old.getAttribute(name) !== text) old.setAttribute(name, text);
  }
  for (const name of ["onclick", "onchange", "oninput"]) old[name] = fresh[name];
  fill(old, ...fresh.childNodes);
  const isTyping = old === document.activeElement && ["text", "number"].includes(old.type);
  if (old instanceof HTMLSelectElement) old.selectedIndex = selectedIndex;
  else if (old instanceof HTMLInputElement && !isTyping) Object.assign(old, { value, checked });
}

export function openDialog(title, ...children) {
  const dialog = byId("dialog");
  const close = button("Close", () => dialog.close());
  dialog.replaceChildren(row(el("h1", { className: "grow" }, title), close), ...present(children));
  if (!dialog.open) dialog.showModal();
}

export const counted = (count) => count.toLocaleString("en-US");
export const rounded = (value, digits = 3) =>
  value === null || value === undefined ? "–" : String(Number(value.toPrecision(digits)));
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
