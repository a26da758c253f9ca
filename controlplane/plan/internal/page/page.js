"use strict";
const byId = (id) => document.getElementById(id);
const film = JSON.parse(byId("film").textContent);
const svg = byId("fabric"), chooser = byId("frame"), colour = byId("colour");
const width = 1200, rowHeight = 92, boxHeight = 36, letter = 7.3;
const percent = (share) => (100 * share).toFixed(share > 0 && share < 0.01 ? 3 : 1) + "%";
const most = (list, of) => list.reduce((top, item) => Math.max(top, of(item)), 0);

// Text only ever goes in as textContent.
function add(parent, tag, attributes, text) {
  const e = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) e.setAttribute(name, value);
  if (text !== undefined) e.textContent = text;
  return parent.appendChild(e);
}

const ring = film.rows.length === 1 && film.boxes.length > 2;
const places = [];
film.rows.forEach((row, r) => {
  const pitch = ring ? 2200 / row.length : width / row.length;
  const wanted = letter * Math.max(7, most(row, (b) => film.boxes[b].name.length)) + 12;
  row.forEach((b, i) => {
    const angle = 2 * Math.PI * i / row.length, w = Math.min(wanted, pitch - 3);
    const x = ring ? width / 2 + 500 * Math.sin(angle) : pitch * (i + 0.5);
    places[b] = {x, y: ring ? 250 - 220 * Math.cos(angle) : 40 + rowHeight * r, w, named: w === wanted};
  });
});
svg.setAttribute("viewBox", `0 0 ${width} ${ring ? 500 : rowHeight * film.rows.length}`);

// The scales hold for all states, so that a change in colour is a change in load.
const peak = (of) => most(film.frames, of) || 1;
const peakLink = peak((f) => most(f.bundles, (share) => share));

// Where many links run between two rows they are drawn thinner, or they would merge.
const between = ([a, b]) => ring ? "" : `${places[a].y} ${places[b].y}`;
const crowds = {};
for (const bundle of film.bundles) crowds[between(bundle)] = (crowds[between(bundle)] || 0) + 1;

function drawLinks(f) {
  const order = [...film.bundles.keys()].sort((a, b) => f.bundles[a] - f.bundles[b]);
  for (const i of order) {
    const [from, to] = film.bundles[i], a = places[from], b = places[to], share = f.bundles[i];
    const heat = Math.max(share, 0) / peakLink, sag = !ring && a.y === b.y ? 70 : 0;
    const path = add(svg, "path", {
      d: `M${a.x} ${a.y}Q${(a.x + b.x) / 2} ${(a.y + b.y) / 2 + sag} ${b.x} ${b.y}`, class: share < 0 ? "down" : "",
      "stroke-width": (1 + 5 * heat) * Math.min(1, Math.max(0.1, 32 / crowds[between(film.bundles[i])])),
    });
    path.style.stroke = share > 0 ? `color-mix(in oklab, var(--hot) ${100 * heat}%, var(--cool))` : "#8885";
    add(path, "title", {}, `${film.boxes[from].name} and ${film.boxes[to].name}: ${share < 0 ? "down" : percent(share)}`);
  }
}

function drawBoxes(f) {
  const key = colour.value, top = peak((frame) => most(frame.boxes, (b) => b[key]));
  f.boxes.forEach((b, i) => {
    const {name, count} = film.boxes[i], {x, y, w, named} = places[i];
    const states = [b.absent === count && "absent", b.drained && "drained", b.rpas && "rpa"];
    const g = add(svg, "g", {class: states.filter(Boolean).join(" ")});
    const rect = add(g, "rect", {x: x - w / 2, y: y - boxHeight / 2, width: w, height: boxHeight, rx: 4});
    rect.style.fill = `color-mix(in oklab, var(--hot) ${75 * Math.sqrt(b[key] / top)}%, Canvas)`;
    if (named) {
      add(g, "text", {x, y: y - 3}, name);
      add(g, "text", {x, y: y + 12}, key === "share" ? percent(b.share) : `${b.groups} of ${b.wanted}`);
    }
    const counts = [[b.absent, "absent"], [b.drained, "drained"], [b.rpas, "with an RPA"]].filter(([n]) => n).map(([n, word]) => `${n} ${word}`);
    add(g, "title", {}, [count > 1 ? `${name}: ${count} switches` : name, `${b.busiest} carries ${percent(b.share)}`,
      `groups: ${b.groups} held, ${b.wanted} wanted`, ...counts].join("\n"));
  });
  for (const row of film.rows.filter((r) => !ring && !places[r[0]].named)) {
    const total = row.reduce((sum, b) => sum + film.boxes[b].count, 0), busiest = row.reduce((a, b) => f.boxes[b].share > f.boxes[a].share ? b : a);
    add(svg, "text", {x: 2, y: places[row[0]].y - 24, class: "row"},
      `${film.boxes[row[0]].name} to ${film.boxes[row.at(-1)].name}: ${total} switches; ${f.boxes[busiest].busiest} carries ${percent(f.boxes[busiest].share)}`);
  }
}

function fill(id, headings, rows) {
  const table = byId(id);
  table.replaceChildren();
  [headings, ...rows].forEach((cells, i) => {
    const row = add(table, "tr", {});
    for (const cell of cells) add(row, i ? "td" : "th", {}, cell);
  });
}

function show(index) {
  chooser.selectedIndex = Math.max(0, Math.min(index, film.frames.length - 1));
  const f = film.frames[chooser.selectedIndex];
  if (!f) return;
  byId("back").disabled = chooser.selectedIndex === 0;
  byId("next").disabled = chooser.selectedIndex === film.frames.length - 1;
  byId("faults").textContent = f.faults ? f.faults.join("\n") : f.lost ? `${percent(f.lost)} of the traffic does not arrive.` : "";
  svg.replaceChildren();
  drawLinks(f);
  drawBoxes(f);
  fill("links", ["Link", "Share", "Gbit/s", "Of its speed"],
    (f.links || []).map((l) => [l.name, percent(l.share), +l.gbps.toPrecision(4), l.utilization ? percent(l.utilization) : "-"]));
  fill("tables", ["Switch", "Held", "Wanted"], f.tables.map((t) => [t.name, t.groups, t.wanted]));
}

film.frames.forEach((f, i) => add(chooser, "option", {}, `${i + 1} of ${film.frames.length}: ${f.title}${f.faults ? " (fails)" : ""}`));
const step = (by) => show(chooser.selectedIndex + by);
byId("back").onclick = () => step(-1);
byId("next").onclick = () => step(1);
chooser.onchange = colour.onchange = () => step(0);
document.onkeydown = (e) => {
  const by = {ArrowLeft: -1, ArrowRight: 1}[e.key];
  if (by && e.target.tagName !== "SELECT") step(by);
};
show(film.frames.findIndex((f) => f.faults));
