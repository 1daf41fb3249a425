// Building the page. Strings only ever become text nodes, so nothing a tool sends can be markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export function h(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Changes only what differs, so that a refresh does not undo a selection, a focus or a click.
export function fill(element, ...children) {
  mend(element, h("div", {}, ...children));
}

function mend(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, i) => {
    const present = old.childNodes[i];
    if (!present) old.append(node);
    else if (present.cloneNode().isEqualNode(node.cloneNode())) mend(present, node);
    else present.replaceWith(node);
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

export function table(columns, rows, attributes = {}) {
  const head = h("tr", {}, columns.map((name) => h("th", { scope: "col" }, name)));
  const body = rows.map((cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell))));
  const whole = h("table", attributes, h("thead", {}, head), h("tbody", {}, body));
  return h("div", { class: "scroll" }, whole);
}

export const badge = (text, tone = "", title = null) =>
  h("span", { class: `badge ${tone}`, title }, text.replaceAll("_", " "));

export const troubleBadge = (name, title) =>
  badge(name, ["not taken", "bridge down", "link down", "holding", "part held", "held", "fault", "out of spec"].includes(name) ? "bad" : "warn", title);

// A sentence of the daemon's, which puts commands and keys between backticks.
export const prose = (text) => text.split(/`(\w+)`/).map((part, i) => (i % 2 ? h("kbd", {}, part) : part));

// What is shown lives in the address, so that any view can be bookmarked or sent on.
export const wish = () => new URLSearchParams(location.hash.slice(1));

export function address(changes, base = wish()) {
  for (const [key, value] of Object.entries(changes)) {
    if (value === null) base.delete(key);
    else base.set(key, value);
  }
  return `#${base}`;
}

export const button = (text, changes, enabled = true, current = false) =>
  h("a", { class: "button", href: enabled && address(changes), "aria-current": current && "true" }, text);

export function number(value, digits = 6) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e9)) return (+value.toPrecision(digits)).toExponential();
  return String(+value.toPrecision(digits));
}

export const signed = (value) => (value > 0 ? "+" : "") + number(value, 3);
export const percent = (share) => `${+(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;
export const count = (value) => value.toLocaleString("en");
export const clock = (seconds) => new Date(seconds * 1000).toLocaleString("sv");

export function ago(seconds) {
  if (seconds < 10) return "just now";
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const [size, unit] = units.find(([size]) => seconds >= size);
  return `${Math.floor(seconds / size)} ${unit} ago`;
}
