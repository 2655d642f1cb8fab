// A subject's quads, each with the rules that support it.
import { $, count, fill, get, html, note, place, quad, source, term } from "./dom.js";
import { inference } from "./inference.js";

let request = new AbortController();
// shown is the subject on the page. It follows changes only while that is cheap: one part, from this worker's cache.
let shown = null;

const completions = typed => get("subjects", { q: typed }).catch(() => []);
const chips = terms => html("div", { class: "chips" }, terms.map(term));

const why = s => html("div", { class: "why", title: s.row ?? "" }, s.rule
  ? [html("a", { href: place("mapping", { rule: s.rule }) }, `Rule ${s.rule}`), ` · ${s.triples_map} · `, source(s.place), s.times > 1 && ` · ${s.times} rows`, inference(s)]
  : "A rule of an earlier mapping, which a sweep will retire");

// add groups entries by quad, and a quad's by rule.
function add(quads, entries) {
  for (const entry of entries) {
    if (!quads.has(entry.key)) quads.set(entry.key, new Map());
    const supports = quads.get(entry.key);
    supports.set(entry.rule, { ...entry, times: 1 + (supports.get(entry.rule)?.times ?? 0) });
  }
}

function draw(answer, quads) {
  const lists = [...quads.values()].map(supports => [...supports.values()]);
  const order = ([q]) => `${q.predicate === "a" ? 0 : 1} ${q.predicate} ${q.object.text}`;
  lists.sort((a, b) => order(a).localeCompare(order(b), "en", { numeric: true }));
  const rows = [...new Set(lists.flat().map(s => s.row).filter(Boolean))];
  fill($("subject"),
    html("article", {}, html("div", { class: "head" }, html("span", { class: "mono" }, answer.subject.text),
      html("span", { class: "muted" }, answer.next && "the first ", count(quads.size, "quad"), answer.searched && ", read from Kafka")),
      rows.length > 0 && html("div", { class: "muted cause" }, "From ", rows.slice(0, 3).join("; "), rows.length > 3 && `; and ${rows.length - 3} more`)),
    lists.map(supports => html("article", { class: "quad" }, html("div", { class: "mono" }, quad(supports[0])), supports.map(why))),
    answer.next && html("button", { class: "more", onclick: event => { event.target.disabled = true; load(answer.subject.subject, answer.next, quads); } }, "Load more"));
}

async function load(typed, from = "", quads = new Map()) {
  request.abort();
  const { signal } = request = new AbortController();
  try {
    const answer = typed && await get("subject", { q: typed, from }, signal);
    shown = answer && !from && !answer.searched ? answer.subject.subject : null;
    add(quads, answer?.entries ?? []);
    if (quads.size || answer?.next) return draw(answer, quads);
    const near = await completions(typed ?? "");
    if (signal.aborted) return;
    fill($("subject"), answer
      ? note("Nothing is published about ", html("code", {}, answer.subject.subject), ".", near.length > 0 && " These start the same way:")
      : note("Pick a subject from the changesets, or type one.", near.length > 0 && " For example:"), chips(answer ? near : near.slice(0, 5)));
  } catch (error) {
    if (!signal.aborted) fill($("subject"), note(error.message));
  }
}

export function showSubject(typed) {
  $("query").value = typed ?? "";
  fill($("subject"), typed && note("Looking …"));
  load(typed);
}

export function subjectsChanged(subjects) {
  if (subjects.includes(shown)) load(shown);
}

$("search").addEventListener("submit", event => {
  event.preventDefault();
  const subject = $("query").value.trim(), target = place("live", subject ? { subject } : {});
  if (location.hash === target) showSubject(subject || null);
  else location.hash = target;
});

$("query").addEventListener("input", async () => {
  const typed = $("query").value, terms = await completions(typed);
  if (typed === $("query").value) fill($("completions"), terms.map(t => html("option", { value: t.text.startsWith(typed) ? t.text : t.subject })));
});
