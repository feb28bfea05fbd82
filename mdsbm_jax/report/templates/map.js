"use strict";
// The map of map.html, drawn on a canvas. This file needs no other script.
//
// `clusterMap(element)` draws it and returns { data, paint }, where `data` is what map.py wrote.
// `paint({ labels, percents, uncertain, color, describe, word })` colours it again, and keeps the
// view. Arrays have a value for each of `NodeMap.nodes`, and only `labels` is required.
//   labels     each node's cluster, or -1 where it is absent
//   percents   the probability of that cluster, from 0 to 100
//   uncertain  (node) => whether it is marked; by default, if its percent is low
//   color      (label) => a CSS colour; by default that of the cluster
//   describe   (node) => the words after its name; by default its cluster and percent
//   word       what the key calls a label; by default "Cluster"
function clusterMap(element) {
  const part = (selector) => element.querySelector(selector);
  const data = JSON.parse(part("script").textContent);
  const [canvas, tip, marking] = ["canvas", ".map-tip", "input"].map(part);
  const pen = canvas.getContext("2d");
  const { x, y, sides, names } = data;
  const [BLANK, LAND, GRID] = ["#dcdcdc", "#ebebeb", "#edf0f3"];
  const SMALL = 5; // pixels: a region whose side is shorter is drawn as a dot too
  const DEEPEST = 4000; // times the whole view

  const regions = data.regions.map(([node, rings, lines]) => ({
    node,
    area: pathOf(rings, true),
    line: lines.length ? pathOf(lines) : null,
  }));
  const grid = pathOf(data.grid);
  const view = { zoom: 1, x: data.size[0] / 2, y: data.size[1] / 2 };
  let colouring; // the arguments of `paint`
  let alone = null; // the label that is picked out in the key
  let dots = []; // the nodes that were last drawn as dots
  let [width, height, scale, radius] = [0, 0, 1, 1]; // in pixels; the scale is pixels per step
  let isDue = false;

  function pathOf(lines, closed = false) {
    const path = new Path2D();
    for (const moves of lines) {
      let [across, down] = [0, 0];
      for (let at = 1; at < moves.length; at += 2) {
        across += moves[0] * moves[at];
        down += moves[0] * moves[at + 1];
        at === 1 ? path.moveTo(across, down) : path.lineTo(across, down);
      }
      if (closed) path.closePath();
    }
    return path;
  }

  const left = (node) => (x[node] - view.x) * scale + width / 2;
  const top = (node) => (y[node] - view.y) * scale + height / 2;
  const isLit = (node) => colouring.labels[node] >= 0 && (alone ?? colouring.labels[node]) === colouring.labels[node];
  const isMarked = (node) => marking.checked && isLit(node) && colouring.uncertain(node);
  const colorOf = (node) => (isLit(node) ? colouring.color(colouring.labels[node]) : BLANK);

  function hatching() {
    const tile = Object.assign(document.createElement("canvas"), { width: 12, height: 12 });
    const lines = Object.assign(tile.getContext("2d"), { strokeStyle: "#fff", lineWidth: 2.5 });
    lines.stroke(new Path2D("M-6 6L6-6M0 12L12 0M6 18L18 6"));
    const pattern = pen.createPattern(tile, "repeat");
    pattern.setTransform(new DOMMatrix().scale(0.5 / scale));
    return pattern;
  }

  function drawRegions() {
    const hatch = hatching();
    pen.save();
    pen.transform(scale, 0, 0, scale, width / 2 - view.x * scale, height / 2 - view.y * scale);
    Object.assign(pen, { strokeStyle: GRID, lineWidth: 1 / scale, lineJoin: "round" });
    pen.stroke(grid);
    for (const { node, area, line } of regions) {
      const color = node < 0 ? LAND : colorOf(node);
      pen.fillStyle = color;
      pen.fill(area);
      if (isMarked(node)) {
        pen.fillStyle = hatch;
        pen.fill(area);
      }
      const border = node < 0 ? 0.7 : Math.min(0.7, (sides[node] * scale) / 20);
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: Math.max(border, 0.1) / scale }).stroke(area);
      if (line) Object.assign(pen, { strokeStyle: color, lineWidth: 2 / scale }).stroke(line);
    }
    pen.restore();
  }

  // Dots shrink as more of them crowd into the same part of the view.
  function chooseDots() {
    const CELL = 24;
    const cells = new Set();
    let inView = 0;
    dots = [];
    for (let node = 0; node < x.length; node++) {
      const [across, down] = [left(node), top(node)];
      if (across < -8 || across > width + 8 || down < -8 || down > height + 8) continue;
      cells.add(Math.floor(across / CELL) * 4096 + Math.floor(down / CELL));
      inView++;
      if (!(sides[node] * scale >= SMALL)) dots.push(node);
    }
    const spacing = CELL * Math.sqrt(cells.size / (inView || 1));
    const largest = sides.some(Boolean) ? 3.5 : 7;
    radius = Math.min(Math.max(0.33 * spacing, 0.9), largest);
  }

  function drawDot(node) {
    const [color, marked] = [colorOf(node), isMarked(node)];
    if (radius < 2) { // too small for a ring, and so many that circles would be slow
      pen.globalAlpha = marked ? 0.35 : 1;
      pen.fillStyle = color;
      pen.fillRect(left(node) - radius, top(node) - radius, 2 * radius, 2 * radius);
      return;
    }
    disc(node, radius, color);
    pen.stroke(); // a dark edge, without which the pale colours would be lost
    if (marked) disc(node, 0.5 * radius, "#fff");
  }

  function disc(node, size, color) {
    pen.fillStyle = color;
    pen.beginPath();
    pen.arc(left(node), top(node), size, 0, 2 * Math.PI);
    pen.fill();
  }

  function drawScale() {
    const bar = part(".map-scale");
    const most = (120 / scale) * data.km;
    const unit = 10 ** Math.floor(Math.log10(most));
    const km = unit * [5, 2, 1].find((digit) => digit * unit <= most);
    bar.hidden = false;
    bar.style.width = `${(km / data.km) * scale}px`;
    bar.textContent = km < 1 ? `${+(1000 * km).toPrecision(1)} m` : `${km.toLocaleString("en")} km`;
  }

  function draw() {
    isDue = false;
    [width, height] = [canvas.clientWidth, canvas.clientHeight];
    if (!width) return;
    const sharpness = Math.max(devicePixelRatio, 1);
    Object.assign(canvas, { width: width * sharpness, height: height * sharpness });
    pen.scale(sharpness, sharpness);
    scale = view.zoom * Math.min(width / data.size[0], height / data.size[1]);
    drawRegions();
    chooseDots();
    Object.assign(pen, { strokeStyle: "#0006", lineWidth: radius / 8 });
    for (const node of dots) if (!isLit(node)) drawDot(node);
    for (const node of dots) if (isLit(node)) drawDot(node);
    if (data.km) drawScale();
  }

  function redraw() {
    tip.hidden = true;
    if (!isDue) requestAnimationFrame(draw);
    isDue = true;
  }

  // Zooms by a factor about a pixel, and then moves by some pixels. A factor of 0 shows all.
  function move(factor, [across, down] = [width / 2, height / 2], by = [0, 0]) {
    const zoom = Math.min(Math.max(view.zoom * factor, 1), DEEPEST);
    const after = (scale * zoom) / view.zoom;
    [["x", across - width / 2], ["y", down - height / 2]].forEach(([axis, offset], at) => {
      const centre = view[axis] + offset / scale - (offset + by[at]) / after;
      const isWhole = zoom === 1 && factor < 1;
      view[axis] = isWhole ? data.size[at] / 2 : Math.min(Math.max(centre, 0), data.size[at]);
    });
    [view.zoom, scale] = [zoom, after];
    canvas.classList.toggle("zoomed", zoom > 1);
    redraw();
  }

  // The nearest dot with any that lie on top of it, or else the region under the pointer.
  function nodesAt([across, down]) {
    const away = (node) => Math.hypot(left(node) - across, top(node) - down);
    const near = (reach) => dots.filter((node) => away(node) <= reach).sort((a, b) => away(a) - away(b));
    const point = [(across - width / 2) / scale + view.x, (down - height / 2) / scale + view.y];
    pen.resetTransform();
    const under = regions.findLast(({ node, area }) => node >= 0 && pen.isPointInPath(area, ...point));
    const found = near(radius + (under ? 0 : 6));
    if (!found.length) return under ? [under.node] : [];
    return found.filter((node) => Math.hypot(x[node] - x[found[0]], y[node] - y[found[0]]) * scale < 1);
  }

  function showTip(place) {
    const nodes = nodesAt(place);
    const lines = nodes.slice(0, 4).map((node) => {
      const line = document.createElement("div");
      const name = Object.assign(document.createElement("bdi"), { textContent: names[node] });
      line.append(name, ` · ${colouring.describe(node)}`);
      return line;
    });
    tip.replaceChildren(...lines, nodes.length > 4 ? `and ${nodes.length - 4} more here` : "");
    tip.hidden = !nodes.length;
    const across = Math.max(Math.min(place[0] + 12, width - tip.offsetWidth), 0);
    const fits = place[1] + 18 + tip.offsetHeight <= height;
    tip.style.translate = `${across}px ${fits ? place[1] + 18 : place[1] - 10 - tip.offsetHeight}px`;
  }

  function fillKey() {
    const present = [...new Set(colouring.labels)].filter((label) => label >= 0).sort((a, b) => a - b);
    if (!present.includes(alone)) alone = null;
    const buttons = present.map((label, at) => {
      const button = Object.assign(document.createElement("button"), { type: "button" });
      button.textContent = at === 0 || present.length <= 12 ? `${colouring.word} ${label}` : label;
      button.style.setProperty("--color", colouring.color(label));
      button.ariaPressed = label === alone;
      button.addEventListener("click", () => {
        alone = label === alone ? null : label;
        for (const other of buttons) other.ariaPressed = other === button && alone !== null;
        redraw();
      });
      return button;
    });
    part(".map-key span").replaceChildren(...buttons);
  }

  function paint({ labels, percents, word = "Cluster", ...others }) {
    if (word !== colouring?.word) alone = null;
    const chance = (node) => (percents ? `, probability ${percents[node]}%` : "");
    colouring = {
      labels,
      word,
      uncertain: (node) => percents?.[node] < data.certain,
      color: (label) => data.colors[label % data.colors.length],
      describe: (node) => (labels[node] < 0 ? "Absent" : `${word} ${labels[node]}${chance(node)}`),
      ...others,
    };
    fillKey();
    redraw();
  }

  const placeOf = (event) => [event.offsetX, event.offsetY];
  const pointers = new Map(); // the last place of each that is down
  const on = (kind, action) => canvas.addEventListener(kind, action, { passive: false });
  on("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
    showTip(placeOf(event));
  });
  on("pointermove", (event) => {
    const [now, before] = [placeOf(event), pointers.get(event.pointerId)];
    if (!before) return showTip(now);
    const other = [...pointers.values()].find((place) => place !== before);
    const apart = (place) => Math.hypot(place[0] - other[0], place[1] - other[1]) || 1;
    pointers.set(event.pointerId, now);
    if (other) move(apart(now) / apart(before), other); // a pinch
    else move(1, now, [now[0] - before[0], now[1] - before[1]]);
  });
  for (const kind of ["pointerup", "pointercancel"]) on(kind, (event) => pointers.delete(event.pointerId));
  on("pointerleave", (event) => (tip.hidden ||= event.pointerType === "mouse"));
  on("dblclick", (event) => move(event.shiftKey ? 0.5 : 2, placeOf(event)));
  on("wheel", (event) => { // the wheel scrolls the page until the reader turns to the map
    if (!event.ctrlKey && !part(".map-view").contains(document.activeElement)) return;
    event.preventDefault();
    move(2 ** Math.min(Math.max(-event.deltaY / (event.deltaMode ? 6 : 200), -1), 1), placeOf(event));
  });
  on("keydown", (event) => {
    const by = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key];
    if ((!by && factor === undefined) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move(factor ?? 1, undefined, by);
  });
  for (const button of part(".map-buttons").children) {
    button.addEventListener("click", () => move(Number(button.value)));
  }
  marking.addEventListener("change", redraw);

  for (const selector of [".map-view", ".map-key", ".map-help"]) part(selector).hidden = false;
  canvas.style.aspectRatio = `${data.size[0]} / ${data.size[1]}`;
  paint({ labels: data.labels, percents: data.percents });
  new ResizeObserver(redraw).observe(canvas);
  return { data, paint };
}
