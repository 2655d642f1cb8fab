// The mapping: its tables, the paths to each pivot, and the rules.
import { $, count, fill, get, html, note, place, source, table } from "./dom.js";
import { ring, tree } from "./drawing.js";
import { inference } from "./inference.js";

const rulesAtOnce = 50;
const kinds = { CTR: "class", DTR: "literal", OTR: "link" };
let model = null, chosen = null;

// index gives each table the paths and rules that it is part of.
function index({ tables: names, rules, triples_maps }) {
  const tables = names.map((name, number) => ({ name, number, paths: [], pivotOf: new Set(), readBy: new Set(), sweeps: new Map() }));
  for (const rule of rules) {
    for (const path of rule.paths) {
      Object.assign(path, { rule, tables: path.tables.map(number => tables[number]) });
      const first = path.tables[0];
      path.tables.at(-1).readBy.add(rule);
      if (path.sweeps) {
        first.sweeps.set(rule, path.sweeps);
      } else {
        first.paths.push(path);
        first.pivotOf.add(rule);
      }
    }
    rule.reads = [...new Set(rule.paths.map(path => path.tables.at(-1)))];
    rule.text = [rule.triples_map, rule.place, rule.subject, rule.predicate, rule.object, ...rule.reads.map(t => t.name)].join(" ").toLowerCase();
  }
  return { tables, rules, triples_maps };
}

function showPaths() {
  const others = model.tables.filter(pivot => pivot !== chosen)
    .map(pivot => [pivot, pivot.paths.filter(path => path.tables.at(-1) === chosen)]).filter(([, paths]) => paths.length);
  fill($("paths"),
    chosen.paths.length > 0 && [html("h3", {}, `Subjects made from ${chosen.name} depend on`), tree(chosen, chosen.paths)],
    others.length > 0 && [html("h3", {}, `A change to ${chosen.name} reaches ${count(others.length, "other pivot")}`), others.map(([pivot, paths]) => tree(pivot, paths))],
    chosen.sweeps.size > 0 && [html("h3", {}, `A change to ${chosen.name} sweeps ${count(chosen.sweeps.size, "rule")}`),
      [...chosen.sweeps].map(([rule, why]) => note(html("a", { href: place("mapping", { rule: rule.number }) }, `Rule ${rule.number}`), `: ${why}`))]);
}

const ruleCells = rule => [
  [html("b", {}, rule.number), " ", html("span", { class: "pill", title: rule.kind }, kinds[rule.kind])],
  [html("div", { class: "mono muted" }, rule.subject), html("div", { class: "mono" }, html("b", {}, rule.predicate), " ", rule.object)],
  [rule.reads.map((t, i) => [i > 0 && ", ", html("a", { class: "mono", href: place("mapping", { table: t.name }) }, t.name)]), " ",
    rule.paths.some(path => path.sweeps) && html("span", { class: "pill warn" }, "sweeps")],
  [html("div", { class: "mono" }, rule.triples_map), html("div", { class: "muted" }, source(rule.place)), inference(rule)],
];

function showRules(limit = rulesAtOnce) {
  const query = $("filter").value.trim().toLowerCase(), number = query.match(/^rule (\d+)$/)?.[1], words = query.split(/\s+/);
  const matches = rule => number ? rule.number === +number : query ? words.every(word => rule.text.includes(word)) : !chosen || chosen.readBy.has(rule);
  const rules = model.rules.filter(matches);
  fill($("rule-count"), `${rules.length.toLocaleString("en")} of ${model.rules.length.toLocaleString("en")}`, query ? " match" : chosen && ` read ${chosen.name}`);
  fill($("rules"), rules.length ? table(["Rule", "Yields", "Reads", "Triples map"], rules.slice(0, limit).map(ruleCells)) : note("No rule matches."),
    rules.length > limit && html("button", { class: "more", onclick: () => showRules(4 * limit) }, "Show more"));
}

// forgetMapping makes the next view load it again.
export function forgetMapping() { model = null; }

export async function showMapping(parameters) {
  try {
    model ??= index(await get("mapping"));
  } catch (error) {
    return fill($("overview"), note(error.message));
  }
  const { tables, rules } = model, rule = rules.find(r => r.number === +parameters.get("rule"));
  const reach = t => new Set(t.paths.flatMap(path => path.tables)).size;
  chosen = rule?.paths[0]?.tables[0] ?? tables.find(t => t.name === parameters.get("table")) ?? tables.toSorted((a, b) => reach(b) - reach(a))[0];
  fill($("mapping-size"), [count(model.triples_maps, "triples map"), count(tables.length, "table"), count(tables.filter(t => t.pivotOf.size).length, "pivot")].join(", "));
  fill($("overview"), ring(tables, chosen));
  fill($("table"), tables.map(t => html("option", { value: t.name }, t.name))).value = chosen?.name;
  $("filter").value = rule ? `rule ${rule.number}` : "";
  if (chosen) showPaths();
  showRules();
  if (rule) $("rules").scrollIntoView({ block: "nearest" });
}

$("table").addEventListener("change", () => { location.hash = place("mapping", { table: $("table").value }); });
$("filter").addEventListener("input", () => model && showRules());
