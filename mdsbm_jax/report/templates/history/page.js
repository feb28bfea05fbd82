
// The page of a history: the period's map, members and shares, and the strips. This continues
// common.js. The nodes are rows of the tables that history/data.py wrote.
const data = JSON.parse(byId("history-data").textContent);
const layers = JSON.parse(byId("block-data").textContent);
const { periods, names, sizes } = data;
const MEMBERS_SHOWN = 60; // of each cluster
const STRIPS_ADDED = 100; // at a time

function decoded(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return bytes;
}

const codes = data.wide ? new Uint16Array(decoded(data.labels).buffer) : decoded(data.labels);
const percents = decoded(data.percents);
const labelOf = (node, t) => codes[node * periods.length + t] - 1;
const percentOf = (node, t) => percents[node * periods.length + t];
const isDoubted = (node, t) => labelOf(node, t) >= 0 && percentOf(node, t) < data.certain;
const clusters = [...sizes[0].keys()].filter((k) => sizes.some((row) => row[k]));
let period = periods.length - 1;

// The cluster that a node has just left, or -1 if it has not moved.
function cameFrom(node, t) {
  let before = t - 1;
  while (before >= 0 && labelOf(node, before) < 0) before--;
  const old = before < 0 || labelOf(node, t) < 0 ? -1 : labelOf(node, before);
  return old === labelOf(node, t) ? -1 : old;
}

function element(kind, className, ...children) {
  const made = Object.assign(document.createElement(kind), { className });
  made.append(...children);
  return made;
}

function shape(kind, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

const badge = (k) => element("span", `badge c${k}`, k);

// One period: its map and its members.

const map = byId("map") && clusterMap(byId("map").querySelector(".map"));

function paintMap() {
  const describe = (at) => {
    const [node, old] = [data.mapped[at], cameFrom(data.mapped[at], period)];
    if (labelOf(node, period) < 0) return `Absent in ${periods[period]}`;
    const words = `Cluster ${labelOf(node, period)}, probability ${percentOf(node, period)}%`;
    return old < 0 ? words : `${words}, moved from ${old}`;
  };
  const [labels, percents] = [labelOf, percentOf].map((of) => data.mapped.map((node) => of(node, period)));
  map.paint({ labels, percents, describe });
}

function chip(node) {
  const old = cameFrom(node, period);
  const item = element("li", isDoubted(node, period) ? "uncertain" : "");
  item.append(...(old < 0 ? [] : [badge(old), " → "]), make("bdi", names[node]));
  if (isDoubted(node, period)) item.append(" ", make("small", `${percentOf(node, period)}%`));
  return item;
}

function listMembers() {
  const [moved, stayed] = [0, 1].map(() => sizes[0].map(() => []));
  names.forEach((_, node) => {
    const k = labelOf(node, period);
    if (k >= 0) (cameFrom(node, period) < 0 ? stayed : moved)[k].push(node);
  });
  const cards = clusters.map((k) => {
    const size = sizes[period][k];
    const first = moved[k].slice(0, Math.max(MEMBERS_SHOWN / 2, MEMBERS_SHOWN - stayed[k].length));
    const shown = [...first, ...stayed[k].slice(0, MEMBERS_SHOWN - first.length)];
    const count = `${size ? written(size) : "no"} node${size === 1 ? "" : "s"} in ${periods[period]}`;
    const card = element("article", `cluster c${k}`, element("h3", "", `Cluster ${k}`, make("small", count)));
    card.append(element("ul", "members", ...shown.map(chip)));
    if (size > shown.length) card.append(element("p", "more quiet", `and ${written(size - shown.length)} more`));
    return card;
  });
  byId("rosters").replaceChildren(...cards);
}

// The strips.

const hasMoved = names.map((_, node) => periods.some((_, t) => labelOf(node, t) >= 0 && cameFrom(node, t) >= 0));
const inOrder = [true, false].flatMap((moved) => [...names.keys()].filter((node) => hasMoved[node] === moved));
let folded; // the names, as the search compares them
let matches = [];

function stretch(className, text, length) {
  const span = element("span", className, text);
  span.style.width = `${(100 * length) / periods.length}%`;
  return span;
}

// A strip has a stretch for each run of periods with one cluster, all sure or all uncertain.
function strip(node) {
  const row = element("div", "");
  for (let first = 0, end = 1; first < periods.length; first = end++) {
    const [k, doubted] = [labelOf(node, first), isDoubted(node, first)];
    while (end < periods.length && labelOf(node, end) === k && isDoubted(node, end) === doubted) end++;
    const isWide = end - first > periods.length / 40;
    const span = stretch(k < 0 ? "" : `c${k}${doubted ? " doubted" : ""}`, k >= 0 && isWide ? k : "", end - first);
    const own = percents.subarray(node * periods.length + first, node * periods.length + end);
    const range = [...new Set([Math.min(...own), Math.max(...own)])].join(" to ");
    const dates = [...new Set([periods[first], periods[end - 1]])].join(" to ");
    span.title = `${dates}: ${k < 0 ? "absent" : `cluster ${k}, probability ${range}%`}`;
    row.append(span);
  }
  return element("div", "strip", Object.assign(make("bdi", names[node]), { title: names[node] }), row);
}

function addStrips() {
  const shown = byId("strips").children.length - 1;
  byId("strips").append(...matches.slice(shown, shown + STRIPS_ADDED).map(strip));
  byId("more").hidden = shown + STRIPS_ADDED >= matches.length;
}

function findStrips() {
  const [query, which] = [fold(byId("search").value.trim()), byId("which").value];
  const wasIn = (node) => periods.some((_, t) => labelOf(node, t) === Number(which));
  matches = inOrder.filter((node) => which === "all" || (which === "moved" ? hasMoved[node] : wasIn(node)));
  if (query) {
    folded ??= names.map(fold);
    matches = matches.filter((node) => folded[node].includes(query));
    matches.sort((a, b) => (folded[b] === query) - (folded[a] === query));
  }
  byId("found").textContent = `${written(matches.length)} of ${written(names.length)} nodes`;
  byId("strips").replaceChildren(byId("strips").firstElementChild);
  addStrips();
}

function drawTicks() {
  const axis = document.querySelector(".ticks div");
  const room = 9 * Math.min(Math.max(...periods.map((name) => name.length)), 20) + 8;
  const stride = Math.ceil((room * periods.length) / (axis.clientWidth || 800));
  const ticks = [...periods.keys()].filter((t) => t % stride === 0);
  const tick = (t) => stretch("", periods[t], stride);
  axis.replaceChildren(...ticks.filter((t) => !t || t + 0.8 * stride <= periods.length).map(tick));
}

// The shares, which are in thousandths, and the lifts, which are in hundredths.

const chosenLayer = () => layers[byId("layer").selectedIndex];

function areaChart(k) {
  const { share, incoming } = chosenLayer();
  const chart = shape("svg", { viewBox: `0 0 ${periods.length} 1000`, preserveAspectRatio: "none" });
  const outline = (heights) => heights.flatMap((y, t) => [`${t},${y}`, `${t + 1},${y}`]);
  let floor = periods.map(() => 1000);
  for (const h of [k, ...clusters.filter((other) => other !== k)]) {
    const top = floor.map((y, t) => Math.max(y - (share[t]?.[k][h] ?? 0), 0));
    const area = shape("polygon", { class: `c${h}`, points: [...outline(top), ...outline(floor).reverse()].join(" ") });
    area.append(Object.assign(shape("title", {}), { textContent: `${incoming ? "From" : "To"} cluster ${h}` }));
    if (top.some((y, t) => y < floor[t])) chart.append(area);
    floor = top;
  }
  chart.append(shape("rect", { x: period, width: 1, height: 1000 }));
  chart.addEventListener("click", ({ clientX }) => {
    const { left, width } = chart.getBoundingClientRect();
    showPeriod(Math.floor(((clientX - left) / width) * periods.length));
  });
  const leader = byId("lifetimes").querySelector(`.c${k}`).closest("tr").lastElementChild.firstElementChild;
  const heading = element("header", "", incoming ? "To " : "From ", badge(k), " ", element("span", "quiet", `(with ${leader.textContent})`));
  return element("div", "", heading, chart, element("p", "", make("bdi", periods[0]), make("bdi", periods.at(-1))));
}

function fillShares() {
  const { share, lift, incoming } = chosenLayer();
  const [way, back] = incoming ? ["from ", "to "] : ["to ", "from "];
  const present = clusters.filter((k) => sizes[period][k]);
  const cell = (k, h) => {
    const [part, times] = [share[period][k][h], lift[period][k][h] / 100];
    const small = element("small", times >= 1.05 ? "above" : "below", `${times.toFixed(times < 1 ? 2 : times < 100 ? 1 : 0)}×`);
    const made = element("td", "", `${(part / 10).toFixed(1)}%`, small);
    made.style.background = shade(part / 1000);
    return made;
  };
  const row = (k) => {
    const nothing = Object.assign(element("td", "text quiet", incoming ? "receives nothing" : "sends nothing"), { colSpan: present.length });
    const cells = share[period]?.[k].some(Boolean) ? present.map((h) => cell(k, h)) : [nothing];
    return element("tr", "", element("th", "", back, badge(k)), ...cells);
  };
  const head = element("tr", "", make("th", ""), ...present.map((h) => element("th", "", way, badge(h))));
  byId("period-table").replaceChildren(element("thead", "", head), element("tbody", "", ...present.map(row)));
  for (const frame of all("#areas rect")) frame.setAttribute("x", period);
}

const drawAreas = () => byId("areas")?.replaceChildren(...clusters.map(areaChart));

// All the sliders move together, and the one in use stays where it is on the screen.
function showPeriod(t, inUse) {
  const top = inUse?.getBoundingClientRect().top;
  period = Math.min(Math.max(t, 0), periods.length - 1);
  for (const control of all(".period")) {
    const [earlier, slider, later, output] = control.children;
    slider.value = period;
    slider.ariaValueText = output.textContent = periods[period];
    earlier.ariaDisabled = period === 0;
    later.ariaDisabled = period === periods.length - 1;
  }
  if (map) paintMap();
  listMembers();
  if (layers.length) fillShares();
  if (inUse) scrollBy(0, inUse.getBoundingClientRect().top - top);
}

for (const control of all(".period")) {
  const [earlier, slider, later] = control.children;
  slider.addEventListener("input", () => showPeriod(Number(slider.value), control));
  for (const button of [earlier, later]) {
    button.addEventListener("click", () => showPeriod(period + Number(button.value), control));
  }
}
for (const part of all(".controls")) part.hidden = part.id === "layers" && part.children.length + layers.length < 3;
for (const id of ["search", "which"]) byId(id).addEventListener("input", findStrips);
byId("more").addEventListener("click", addStrips);
if (layers.length) {
  for (const layer of layers) byId("layer").add(new Option(layer.name));
  byId("layer").addEventListener("change", () => (drawAreas(), fillShares()));
  drawAreas();
}
showPeriod(period);
findStrips();
drawTicks();
addEventListener("resize", drawTicks);
