// The latest changesets and rejects.
import { $, count, duration, fill, html, note, quad, source, term, time } from "./dom.js";

const identify = record => `${record.partition}:${record.offset}:${record.written_ms}`;

// reconcile leaves the records that are shown already where they are, so that selections and scrolling survive.
// It returns the new ones.
function reconcile(list, records, draw) {
  const wanted = new Set(records.map(identify)), shown = new Map(), animate = list.children.length > 0;
  for (const element of [...list.children]) {
    if (wanted.has(element.dataset.id)) shown.set(element.dataset.id, element);
    else element.remove();
  }
  return records.filter((record, i) => {
    if (shown.has(identify(record))) return false;
    return list.insertBefore(html("article", { "data-id": identify(record), class: animate ? "fresh" : "" }, draw(record)), list.children[i] ?? null);
  });
}

const lines = ({ quads, count: all }, kind) => [
  quads.map(q => html("div", { class: `line mono ${kind}` }, quad(q))),
  all > quads.length && html("div", { class: "line muted" }, `and ${(all - quads.length).toLocaleString("en")} more ${kind}`),
];

function drawChangeset({ value: c, partition, offset, written_ms }) {
  const where = `partition ${partition}, offset ${offset}`;
  if (c.unreadable) return html("span", { class: "muted" }, c.unreadable);
  return [
    html("div", { class: "head" }, term(c.subject), html("span", { class: "muted", title: `${where}, LSN ${c.lsn}` },
      time(written_ms), c.ts_ms > 0 && ` · after ${duration(written_ms - c.ts_ms)}`)),
    lines(c.removed, "removed"), lines(c.added, "added"),
  ];
}

// showChangesets returns the subjects of those that are new.
export function showChangesets({ records }) {
  fill($("changesets-note"), "Nothing has been published yet.").hidden = records.length > 0;
  return reconcile($("changesets"), records, drawChangeset).map(record => record.value.subject.subject);
}

const drawReject = ({ value: r, written_ms }) => [
  html("div", { class: "head" }, html("span", { class: "pill bad" }, r.kind),
    html("code", {}, r.row || r.topic && `${r.topic}, partition ${r.partition}, offset ${r.offset}`), html("span", { class: "muted" }, time(written_ms))),
  html("p", { class: "cause" }, r.cause),
  r.place && html("div", { class: "why" }, r.triples_map, " · ", source(r.place)),
];

export function showRejects({ records, older }) {
  const badge = $("reject-count");
  fill(badge, records.length, older && "+").hidden = !records.length;
  badge.title = count(records.length, "reject");
  if (records.length) reconcile($("reject-list"), records, drawReject);
  else fill($("reject-list"), note("Nothing has been refused."));
}
