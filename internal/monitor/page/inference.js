// The axioms by which an ontology adds a rule.
import { html, place, source } from "./dom.js";

export const inference = rule => rule.inferred_from > 0 && html("div", { class: "why" },
  "Inferred from ", html("a", { href: place("mapping", { rule: rule.inferred_from }) }, `rule ${rule.inferred_from}`), " by",
  rule.axioms.map(axiom => html("div", {}, html("span", { class: "mono" }, axiom.text), " · ", source(axiom.place))),
  rule.more_axioms && html("div", {}, "and more axioms"));
