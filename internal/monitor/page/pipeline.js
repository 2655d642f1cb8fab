// The stages with their rates and backlogs, the sweep under way, and the workers.
import { $, count, duration, fill, html, note, svg, table } from "./dom.js";

const kept = 60; // samples in a sparkline
const smoothed = 6; // samples in a rate
let samples = [];

function rate(counter, at = samples.length - 1, span = smoothed) {
  const last = samples[at], first = samples[Math.max(0, at - span)];
  return last.now_ms > first.now_ms ? (counter(last.counts) - counter(first.counts)) * 1000 / (last.now_ms - first.now_ms) : 0;
}

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

function bytes(n) {
  const unit = Math.min(4, Math.floor(Math.log2(Math.max(n, 1)) / 10));
  return [(n / 1024 ** unit).toFixed(unit ? 1 : 0), ["B", "KiB", "MiB", "GiB", "TiB"][unit]];
}

function sparkline(values) {
  const top = Math.max(...values, 1e-9), left = kept - values.length;
  const points = values.map((value, i) => `L${left + i},${(27 - 24 * value / top).toFixed(1)}`).join("");
  return svg("svg", { viewBox: `0 0 ${kept - 1} 30`, preserveAspectRatio: "none", "aria-hidden": true },
    svg("path", { d: `M-1,32V27H${left}${points}h1V32z` }));
}

const stage = (name, [value, unit], detail, history, flowing) => html("div", { class: `card stage ${flowing ? "flowing" : ""}` },
  html("h3", {}, name), html("div", {}, html("b", {}, value), " ", html("span", { class: "muted" }, unit)),
  html("div", { class: "muted" }, detail), sparkline(history));

const flow = (name, unit, counter, detail) =>
  stage(name, [compact.format(rate(counter)), `${unit}/s`], detail, samples.map((_, i) => rate(counter, i)), rate(counter) > 0);

export function showStatus(status) {
  if (samples[0]?.started_ms !== status.started_ms) samples = []; // A new process counts from zero.
  samples = [...samples.slice(1 - kept), status];
  const { feed, counts } = status, slot = feed?.slot;
  const waiting = (backlog, noun) => feed ? `${count(feed[backlog], noun)} waiting` : "backlog unknown";
  const shared = feed?.workers.length > 1 ? " (this worker)" : "";
  fill($("pipeline"),
    stage("Capture", slot ? [bytes(slot.behind_bytes).join(" "), "behind"] : ["–", ""],
      slot ? `slot is ${slot.active ? "active" : "NOT ACTIVE"}` : "the slot is not known", samples.map(s => s.feed?.slot?.behind_bytes ?? 0)),
    flow("Resolve" + shared, "events", c => c.events, waiting("event_backlog", "event")),
    flow("Mark" + shared, "marks", c => c.marks, waiting("mark_backlog", "record")),
    flow("Render" + shared, "quads", c => c.added + c.removed, `${compact.format(counts.added)} added, ${compact.format(counts.removed)} removed`),
    stage("Commit to changeset", [status.lag_ms < 0 ? "–" : duration(status.lag_ms), status.lag_ms < 0 ? "no change yet" : "latest"],
      status.fence_us < 0 ? "no read yet" : `${duration(status.fence_us / 1000)} at the fence`, samples.map(s => Math.max(0, s.lag_ms)), rate(c => c.changesets) > 0));

  const troubles = status.troubles ?? [];
  if (!status.ready) showState("not ready", "warn", troubles);
  else if (troubles.length) showState("needs attention", "warn", troubles);
  else showState(feed.sweep ? "sweeping" : "live", feed.sweep ? "" : "good", []);
  if (!feed) return;
  document.title = `${feed.feed} · quadfeed`;
  fill($("about"), `feed ${feed.feed} · generation ${feed.generation} · ${count(feed.rules, "rule")} · up ${duration(status.now_ms - status.started_ms)}`);
  const ago = ms => duration(Math.max(0, status.now_ms - ms));
  if (feed.published_ms) $("about").append(` · all published up to ${ago(feed.published_ms)} ago`);
  if (feed.cut) $("about").append(feed.cut.ts_ms ? ` · cut ${feed.cut.cut}, as of ${ago(feed.cut.ts_ms)} ago` : " · no cut yet");
  if (feed.waiting_bytes) $("about").append(` · ${bytes(feed.waiting_bytes).join(" ")} waiting for the store`);
  $("about").title = `quadfeed ${status.version}`;
  showSweep(feed, status.now_ms);
  showWorkers(feed.workers, status.partitions ?? []);
}

export function showState(text, tone, troubles) {
  if ($("state").textContent !== text) fill($("state"), text).className = `pill ${tone}`;
  fill($("troubles"), troubles.map(trouble => html("li", {}, trouble))).hidden = !troubles.length;
  document.body.classList.toggle("stale", tone === "bad");
}

function showSweep({ sweep }, now) {
  $("sweep").hidden = !sweep;
  if (!sweep) return;
  const [label, bar] = $("sweep").children;
  fill(label, html("b", {}, `Sweep ${sweep.number}: `), sweep.reasons.join("; "),
    html("span", { class: "muted" }, ` · ${sweep.done} of ${sweep.total} steps in ${duration(now - sweep.started_ms)}`));
  bar.value = sweep.done / sweep.total;
}

function showWorkers(workers, mine) {
  fill($("worker-count"), workers.length).hidden = false;
  fill($("worker-list"), workers.length ? table(["Host", "Partitions", "Member of the group"], workers.map(w => [
    [w.host, " ", w.partitions.some(p => mine.includes(p)) && html("span", { class: "pill" }, "this worker")],
    w.partitions.join(", ") || "none", html("code", {}, w.id),
  ])) : note("No worker has joined the group."));
}
