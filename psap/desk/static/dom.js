// Everything on the page is built here, from text nodes. No string is ever parsed as markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Rebuilds only if `data` differs from last time, so that focus, selections and screen readers are left in peace.
export function show(container, data, build) {
  const signature = JSON.stringify(data);
  if (container.signature === signature) return;
  container.signature = signature;
  const focused = container.contains(document.activeElement) && document.activeElement.dataset.key;
  container.replaceChildren(...[build(data)].flat().filter(Boolean));
  if (focused) [...container.querySelectorAll("[data-key]")].find((node) => node.dataset.key === focused)?.focus();
}

export const chip = (text, kind = "") => html("span", { class: `chip ${kind}` }, text);

export function localTime(iso) {
  const date = new Date(iso);
  const today = date.toDateString() === new Date().toDateString();
  return `${today ? "" : `${date.toLocaleDateString("sv")} `}${date.toLocaleTimeString("en-GB")}`;
}

export function duration(seconds) {
  const size = Math.abs(Math.round(seconds));
  if (size < 120) return `${size} s`;
  if (size < 7200) return `${Math.floor(size / 60)} min`;
  if (size < 172800) return `${Math.floor(size / 3600)} h`;
  return `${Math.floor(size / 86400)} days`;
}

export function age(seconds) {
  return `${duration(seconds)} ${seconds < -1 ? "in the FUTURE" : "ago"}`;
}
