// Routes by the address's fragment, and polls the worker while the page is in view.
import { $, fill, get, note } from "./dom.js";
import { forgetMapping, showMapping } from "./mapping.js";
import { showState, showStatus } from "./pipeline.js";
import { showChangesets, showRejects } from "./records.js";
import { showSubject, subjectsChanged } from "./subject.js";

let tab, generation, paused = false;

function route() {
  const [name, query] = location.hash.slice(1).split("?"), parameters = new URLSearchParams(query);
  tab = $(`tab-${name}`) ? name : "live";
  for (const link of document.querySelectorAll("nav a")) {
    $(`tab-${link.dataset.tab}`).hidden = link.dataset.tab !== tab;
    link.ariaCurrent = link.dataset.tab === tab ? "page" : null;
  }
  if (tab === "live") showSubject(parameters.get("subject") || null);
  if (tab === "mapping") showMapping(parameters);
}

async function poll(step, fail) {
  for (;;) {
    if (!document.hidden) await step().catch(fail);
    await new Promise(resolve => setTimeout(resolve, 1000));
  }
}

addEventListener("hashchange", route);
addEventListener("keydown", event => {
  if (event.key !== "/" || event.target.matches("input, select")) return;
  event.preventDefault();
  $(tab === "mapping" ? "filter" : "query").select();
});
$("pause").addEventListener("click", () => {
  paused = !paused;
  fill($("pause"), paused ? "Resume" : "Pause").ariaPressed = paused;
});
route();

poll(async () => {
  const status = await get("status");
  showStatus(status);
  const now = status.feed?.generation ?? generation;
  if (generation !== undefined && generation !== now) {
    forgetMapping();
    route();
  }
  generation = now;
}, error => {
  generation = null; // The worker may come back with another mapping.
  showState("no answer", "bad", [error instanceof TypeError ? "The worker does not answer. What is shown may be old." : error.message]);
});
poll(async () => {
  if (tab === "live" && !paused) subjectsChanged(showChangesets(await get("changesets")));
}, error => { fill($("changesets-note"), `The latest changesets cannot be read: ${error.message}`).hidden = false; });
poll(async () => showRejects(await get("rejects")), error => fill($("reject-list"), note(`The rejects cannot be read: ${error.message}`)));
