
// The search, tables and map of a fit's report. This continues common.js.
const MATCHES_ADDED = 30; // to each cluster, from the members that are not listed

const clusters = all(".cluster").map((card) => ({
  card,
  more: card.querySelector(".more"),
  members: all("li", card).map((item) => ({ item, name: fold(item.firstChild.textContent) })),
}));
let unlisted; // read at the first search, so that the page opens at once

function chip({ name, doubt }) {
  const item = make("li", "");
  item.className = doubt ? "added uncertain" : "added";
  item.append(make("bdi", name), ...(doubt ? [" ", make("small", doubt)] : []));
  return item;
}

function filterMembers() {
  unlisted ??= JSON.parse(byId("unlisted").textContent).map((entries) =>
    entries.map((entry) => {
      const [name, doubt] = [entry].flat();
      return { name, doubt, folded: fold(name) };
    }),
  );
  const query = fold(byId("search").value.trim());
  const onlyUncertain = byId("only-uncertain").checked;
  const filtering = query !== "" || onlyUncertain;
  let found = 0;
  let total = 0;
  for (const item of all(".added")) item.remove();
  clusters.forEach(({ card, more, members }, k) => {
    const before = found;
    for (const { item, name } of members) {
      const matches = name.includes(query) && (!onlyUncertain || item.matches(".uncertain"));
      if (item.hidden === matches) item.hidden = !matches;
      found += matches;
    }
    const others = unlisted[k] ?? [];
    const wanted = ({ folded, doubt }) => folded.includes(query) && (!onlyUncertain || doubt);
    const matches = filtering ? others.filter(wanted) : [];
    matches.sort((a, b) => (b.folded === query) - (a.folded === query));
    card.querySelector("ul").append(...matches.slice(0, MATCHES_ADDED).map(chip));
    if (more) {
      more.dataset.all ??= more.textContent;
      const rest = matches.length - MATCHES_ADDED;
      more.textContent = filtering ? `and ${written(rest)} more` : more.dataset.all;
      more.hidden = filtering && rest <= 0;
    }
    found += matches.length;
    total += members.length + others.length;
    card.hidden = filtering && found === before;
  });
  const partly = unlisted.length === 0 && clusters.some(({ more }) => more);
  const counts = `${written(found)} of ${written(total)} ${partly ? "listed nodes" : "nodes"}`;
  byId("found").textContent = filtering ? counts : "";
}

const layers = JSON.parse(byId("block-data").textContent);
const formats = {
  V: (value) => `${(100 * value).toFixed(1)}%`,
  lift: (value) => `${value}×`,
  P: String,
  A: String,
};

function showLayer() {
  const layer = layers[byId("layer").selectedIndex];
  const quantity = byId("quantity").value;
  const table = byId("layer-table");
  const values = layer[quantity]; // null where the data say nothing about a block
  const largest = values.flat().reduce((a, b) => Math.max(a, b), 0) || 1;
  for (const way of all("thead .way", table)) way.textContent = layer.incoming ? "from" : "to";
  for (const way of all("tbody .way", table)) way.textContent = layer.incoming ? "to" : "from";
  all("tbody tr", table).forEach((row, k) =>
    values[k].forEach((value, h) => {
      const cell = row.cells[h + 1] ?? row.insertCell();
      cell.textContent = value === null ? "–" : formats[quantity](value);
      cell.style.background = shade(value / largest);
    }),
  );
}

// A column of the nodes sorts them: names and clusters rising, figures falling, and again reversed.
function sortNodes(column) {
  const table = byId("nodes");
  const again = table.dataset.sorted === String(column);
  const sign = column < 2 === again ? -1 : 1;
  const compare = new Intl.Collator("en", { numeric: true }).compare;
  const keyed = all("tbody tr", table).map((row) => {
    const text = row.cells[column].textContent;
    return { row, text, value: parseFloat(text.replaceAll(",", "")) || 0 };
  });
  keyed.sort((a, b) => sign * (column === 0 ? compare(a.text, b.text) : a.value - b.value));
  table.tBodies[0].append(...keyed.map(({ row }) => row));
  table.dataset.sorted = again ? "" : column;
}

// The map has the clusters, or the groups of a coarser level of the tree.
const map = byId("map") && clusterMap(byId("map").querySelector(".map"));
const settled = new Map(); // for each uncertain node, the most groups at which it is certain
if (map) {
  const doubts = JSON.parse(byId("map-doubts").textContent);
  let node = 0;
  doubts.skips.forEach((skip, at) => settled.set((node += skip), doubts.settled[at]));
  paintClusters();
}

function paintClusters() {
  const { labels, percents } = map.data;
  map.paint({ labels, percents, uncertain: (node) => settled.has(node) });
}

// A group has the colour of its largest cluster.
function paintGroups(groups, sizes, k) {
  const { labels, percents, colors } = map.data;
  const largest = [];
  groups.forEach((group, cluster) => {
    if (sizes[cluster] > (sizes[largest[group]] ?? 0)) largest[group] = cluster;
  });
  map.paint({
    labels: labels.map((cluster) => groups[cluster]),
    word: "Group",
    uncertain: (node) => settled.get(node) < k,
    color: (group) => colors[largest[group] % colors.length],
    describe: (node) =>
      `Group ${groups[labels[node]]} · Cluster ${labels[node]}, probability ${percents[node]}%`,
  });
}

all("#nodes th").forEach((heading, column) => asButton(heading, () => sortNodes(column)));
for (const id of ["search", "only-uncertain"]) byId(id).addEventListener("input", filterMembers);
for (const part of all(".controls, #explorer")) part.hidden = false;
if (byId("search").value || byId("only-uncertain").checked) filterMembers();
if (layers.length) {
  for (const layer of layers) byId("layer").add(new Option(layer.name));
  for (const id of ["layer", "quantity"]) byId(id).addEventListener("change", showLayer);
  showLayer();
}
