// What all views share. Data reaches the document only as text nodes and attribute values, never as markup.

export const $ = id => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  return fill(element, children);
}

// fill replaces an element's children. Lists are flattened, and what is false or missing is left out.
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(child => child || child === 0));
  return element;
}

export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const note = (...children) => html("p", { class: "note" }, children);
export const table = (headings, rows) => html("table", {}, html("tr", {}, headings.map(text => html("th", {}, text))),
  rows.map(cells => html("tr", {}, cells.map(cell => html("td", {}, cell)))));

// place is the address of a view, which is all the page's state, so that it can be shared.
export const place = (tab, parameters) => `#${tab}?${new URLSearchParams(parameters)}`;

export async function get(path, parameters = {}, signal = AbortSignal.timeout(20_000)) {
  const response = await fetch(`api/${path}?${new URLSearchParams(parameters)}`, { signal });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

export function duration(ms) {
  if (ms < 1) return "<1 ms";
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 10_000) return `${(ms / 1000).toFixed(1)} s`;
  if (ms < 120_000) return `${Math.round(ms / 1000)} s`;
  if (ms < 7_200_000) return `${Math.round(ms / 60_000)} min`;
  return `${Math.round(ms / 3_600_000)} h`;
}

export function time(ms) {
  const date = new Date(ms), today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}

export const term = t => t.subject
  ? html("a", { class: "mono", href: place("live", { subject: t.subject }), title: t.subject }, t.text)
  : html("span", { class: "object" }, t.text);

export const quad = q => [q.predicate, " ", term(q.object), q.graph && html("span", { class: "graph" }, " ", q.graph)];

// source shows a place in a mapping file, without the file's directory.
export const source = at => html("span", { title: at }, at.replace(/.*[\\/]/, ""));
