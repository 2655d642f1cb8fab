// Drawings of the mapping: all tables on a ring, and one pivot's paths as a tree.
import { count, place, svg } from "./dom.js";

const glyph = 0.61; // the width of a monospaced character, in ems
const clip = (text, most) => text.length > most ? `${text.slice(0, most - 1)}…` : text;
const link = (table, classes, ...children) =>
  svg("a", { href: place("mapping", { table: table.name }), class: `table ${classes}` }, svg("title", {}, table.name), children);

// ring draws every table and join, and brings out those on the chosen table's paths.
export function ring(tables, chosen) {
  const few = tables.length <= 14, font = few ? 13 : 11.5, radius = Math.max(140, tables.length * 2.7), longest = 28;
  const angle = table => 2 * Math.PI * table.number / tables.length - Math.PI / 2;
  const at = (table, r = radius) => [r * Math.cos(angle(table)), r * Math.sin(angle(table))];
  const lit = new Set([chosen]), joins = new Map();
  for (const { tables: path } of tables.flatMap(table => table.paths)) {
    const on = path.includes(chosen);
    if (on) path.forEach(table => lit.add(table));
    path.slice(1).forEach((to, i) => {
      const ends = [path[i], to].sort((a, b) => a.number - b.number), key = ends.map(table => table.number).join();
      joins.set(key, { ends, on: on || joins.get(key)?.on });
    });
  }
  const most = Math.max(1, ...tables.map(table => table.pivotOf.size));
  const labels = 24 + font * glyph * Math.min(longest, Math.max(0, ...tables.map(table => table.name.length)));
  const width = Math.max(radius + labels, 300), height = radius + (few ? 44 : labels);
  return svg("svg", { viewBox: `${-width} ${-height} ${2 * width} ${2 * height}`, "font-size": font, "aria-label": "Tables and joins" },
    [...joins.values()].sort((a, b) => !!a.on - !!b.on).map(({ ends: [a, b], on }) =>
      svg("path", { class: `join ${on ? "on" : ""}`, d: `M${at(a)}C${at(a, radius * 0.55)} ${at(b, radius * 0.55)} ${at(b)}` })),
    tables.map(table => {
      const [x, y] = at(table), [labelX, labelY] = at(table, radius + (few ? 22 : 13)), left = x < -1;
      const turn = few ? 0 : angle(table) * 180 / Math.PI + (left ? 180 : 0);
      const classes = [table.pivotOf.size && "pivot", table.sweeps.size && "sweeps", lit.has(table) && "on", table === chosen && "chosen"];
      return link(table, classes.filter(Boolean).join(" "),
        svg("circle", { cx: x, cy: y, r: (few ? 5 : 3) + (few ? 7 : 5) * Math.sqrt(table.pivotOf.size / most) }),
        svg("text", { transform: `translate(${labelX} ${labelY}) rotate(${turn})`, "text-anchor": few && Math.abs(x) <= 1 ? "middle" : left ? "end" : "start" },
          clip(table.name, longest)));
    }));
}

// columns shortens a join's conditions to their columns, since the boxes name the tables.
export function columns(join, tables) {
  const bare = side => side.slice((tables.find(name => side.startsWith(`${name}.`))?.length ?? -1) + 1);
  return join.split(", ").map(condition => [...new Set(condition.split(" = ").map(bare))].join(" = ")).join(", ");
}

// tree draws paths that start at one pivot, a row for each join, with the pivot at the top.
export function tree(pivot, paths) {
  const root = { table: pivot, children: new Map(), rules: new Set() };
  for (const path of paths) {
    let node = root;
    node.rules.add(path.rule);
    path.joins.forEach((join, i) => {
      const table = path.tables[i + 1], key = `${table.number} ${join}`;
      if (!node.children.has(key)) node.children.set(key, { table, join, children: new Map(), rules: new Set() });
      node = node.children.get(key);
      node.rules.add(path.rule);
    });
  }
  const row = 32, indent = 30, parts = [];
  let rows = 0, width = 0;
  (function draw(node, x, parent) {
    const y = row * rows++ + 13, box = 20 + 12 * glyph * node.table.name.length;
    const join = parent && columns(node.join, [node.table.name, parent.name]);
    const text = [count(node.rules.size, "rule"), join].filter(Boolean).join(" · ");
    width = Math.max(width, x + box + 12 + 11 * glyph * text.length);
    parts.push(parent && svg("path", { class: "join", d: `M${parent.x + 13},${parent.y + 12}V${y - 7}q0,7 7,7H${x}` }),
      link(node.table, node === root ? "pivot" : "", svg("rect", { x, y: y - 12, width: box, height: 24, rx: 6 }), svg("text", { x: x + 10, y }, node.table.name)),
      svg("text", { class: "condition", x: x + box + 10, y }, node.join && svg("title", {}, node.join), text));
    for (const child of node.children.values()) draw(child, x + indent, { x, y, name: node.table.name });
  })(root, 1);
  return svg("svg", { width, height: row * rows - 4, "aria-label": `Paths to ${pivot.name}` }, parts);
}
