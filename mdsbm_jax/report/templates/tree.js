
// Stepping through the levels of the tree. This continues page.js.
const tree = JSON.parse(byId("tree-data")?.textContent ?? "null");
const sum = (values) => values.reduce((a, b) => a + b, 0);

function markLeaves(groups, isCoarser) {
  let previous;
  let runs = 0;
  for (const leaf of all(".dendrogram li")) {
    const group = groups[leaf.dataset.cluster];
    const starts = isCoarser && group !== previous;
    runs += starts;
    leaf.firstChild.textContent = starts ? `Group ${group}` : "";
    leaf.classList.toggle("shaded", runs % 2 === 1);
    previous = group;
  }
}

// A heat map lists where its clusters begin and end, in the order of the tree.
function divideHeatMaps(groups, isCoarser) {
  const starts = (at) => at > 0 && groups[tree.order[at]] !== groups[tree.order[at - 1]];
  for (const path of all(".divisions")) {
    const places = path.dataset.places.split(" ");
    const side = places.pop();
    const lines = places.filter((_, at) => isCoarser && starts(at));
    path.setAttribute("d", lines.map((at) => `M0 ${at}H${side}M${at} 0V${side}`).join(""));
  }
}

function fillShares(table, shares, groups, k) {
  const sent = Array.from({ length: k }, () => Array(k).fill(0));
  const nodes = Array(k).fill(0);
  shares.forEach((row, from) => {
    nodes[groups[from]] += tree.sizes[from];
    row.forEach((share, to) => (sent[groups[from]][groups[to]] += tree.sizes[from] * share));
  });
  const order = [...new Set(tree.order.map((cluster) => groups[cluster]))];
  const [way, back] = table.dataset.incoming === "1" ? ["from", "to"] : ["to", "from"];
  table.replaceChildren();
  const headings = ["", "Nodes", ...order.map((group) => `${way} group ${group}`)];
  table.createTHead().insertRow().append(...headings.map((words) => make("th", words)));
  const body = table.createTBody();
  for (const group of order) {
    const row = body.insertRow();
    const total = sum(sent[group]);
    row.append(make("th", `${back} group ${group}`), make("td", written(nodes[group])));
    for (const other of order) {
      const cell = row.appendChild(make("td", total ? formats.V(sent[group][other] / total) : "–"));
      cell.style.background = shade(sent[group][other] / (total || 1));
    }
  }
}

function showLevel(wanted) {
  const finest = tree.levels.length;
  const k = Math.min(Math.max(wanted, 1), finest);
  const { groups, loss, line } = tree.levels[k - 1];
  const isCoarser = k < finest;
  const lost = loss ? written(Number(loss.toPrecision(2))) : "0";
  for (const control of all(".level")) {
    control.querySelector("input").value = k;
    control.querySelector("output").textContent = isCoarser
      ? `${k} ${k > 1 ? "groups" : "group"}, at an estimated loss of ${lost} in log-likelihood`
      : `All ${k} clusters`;
    const [coarser, finer] = all("button", control);
    coarser.setAttribute("aria-disabled", k === 1);
    finer.setAttribute("aria-disabled", !isCoarser);
  }
  byId("cut").setAttribute("d", isCoarser ? `M${line} 0V${finest}` : "");
  markLeaves(groups, isCoarser);
  divideHeatMaps(groups, isCoarser);
  if (map) isCoarser ? paintGroups(groups, tree.sizes, k) : paintClusters();
  all(".cluster .group").forEach((label, cluster) => {
    label.textContent = isCoarser && tree.sizes[cluster] ? ` · in group ${groups[cluster]} of ${k}` : "";
  });
  byId("coarser").hidden = !isCoarser;
  byId("coarser-k").textContent = k;
  if (isCoarser) all("#coarser table").forEach((table, way) => fillShares(table, tree.shares[way], groups, k));
}

if (tree) {
  for (const control of all(".level")) {
    const slider = control.querySelector("input");
    slider.addEventListener("input", () => showLevel(slider.valueAsNumber));
    for (const button of all("button", control)) {
      button.addEventListener("click", () => showLevel(slider.valueAsNumber + Number(button.value)));
    }
  }
  showLevel(tree.levels.length);
}
