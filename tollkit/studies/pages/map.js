// The map of a result's links. Names reach the page only as text: never as markup.
"use strict";
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("links").textContent);
const canvas = element("map"), tip = element("tip"), pen = canvas.getContext("2d");
const { x, y, tail, head } = data;
const figures = new Map(data.figures), flow = figures.get("flow");
const RAMP = [[249, 149, 10], [199, 62, 76], [106, 23, 110], [20, 11, 53]], PLAIN = "#b4bac1", AREA = "#fdf0cf";
// Links are drawn in batches of one shade and width. Sizes are in pixels.
const SHADES = 24, WIDTHS = 12, REACH = 10, ARROWED = 36, MOST_LABELS = 150;

const drawn = tail.map((_, a) => a).filter((a) => x[tail[a]] !== null && x[head[a]] !== null);
const greatest = (values) => values.reduce((most, v) => Math.max(most, v ?? -Infinity), -Infinity);
const size = [greatest(x), greatest(y)], busiest = greatest(flow) || 1;
const lengths = drawn.map((a) => Math.hypot(x[head[a]] - x[tail[a]], y[head[a]] - y[tail[a]]));
const usual = lengths.sort((p, q) => p - q)[lengths.length >> 1] || 1;
const lane = [], parallel = new Map();
for (const a of drawn) {
  const ends = `${tail[a]} ${head[a]}`;
  parallel.set(ends, (lane[a] = parallel.get(ends) ?? 0) + 1);
}
// The ends of a halo's strokes: a dot for each node inside a cordon, and the links between them.
const inner = new Set(data.inside.filter((node) => x[node] !== null));
const within = drawn.map((a) => [tail[a], head[a]]).filter((ends) => ends.every((node) => inner.has(node)));
const strokes = [...inner].map((node) => [node, node]).concat(within);
const view = { scale: 1, x: 0, y: 0, whole: 1 }, pointers = new Map();
let batches = [], values = flow, chosen = null, pending = false, across = 0;

const format = (v) => (v === null ? "infinite" : v.toLocaleString("en", { maximumSignificantDigits: 6 }));
const widest = () => Math.min(Math.max(0.22 * usual * view.scale, 2.5), 9);
const grade = (a) => Math.ceil((WIDTHS * flow[a]) / busiest);
const width = (level, marked) => Math.max((widest() * level) / WIDTHS, marked ? 1.6 : 0.6);
const at = (node) => [x[node] * view.scale + view.x, y[node] * view.scale + view.y];

function shade(share) {
  const place = share * (RAMP.length - 1), k = Math.min(Math.floor(place), RAMP.length - 2);
  return `rgb(${RAMP[k].map((c, i) => Math.round(c + (place - k) * (RAMP[k + 1][i] - c)))})`;
}

function colourBy(name) {
  values = figures.get(name);
  const least = Math.min(-greatest(values.map((v) => -(v ?? 0))), 0), most = Math.max(greatest(values), 0);
  const found = new Map();
  for (const a of drawn) {
    const tone = values[a] ? Math.round((SHADES * (values[a] - least)) / (most - least)) : -1;
    const key = (tone + 1) * (WIDTHS + 2) + grade(a);
    const colour = tone < 0 ? PLAIN : shade(tone / SHADES);
    if (!found.has(key)) found.set(key, { key, colour, level: grade(a), links: [] });
    found.get(key).links.push(a);
  }
  batches = [...found.values()].sort((p, q) => p.key - q.key);
  element("least").textContent = format(least || 0);
  element("most").textContent = format(most);
  redraw();
}

// A link on the screen, moved to its right: both ends, its direction and its length.
function segment(a) {
  const [x0, y0] = at(tail[a]), [x1, y1] = at(head[a]);
  const length = Math.hypot(x1 - x0, y1 - y0) || 1, dx = (x1 - x0) / length, dy = (y1 - y0) / length;
  const aside = width(grade(a), values[a]) / 2 + widest() * (0.1 + 1.6 * lane[a]);
  return [x0 - dy * aside, y0 + dx * aside, x1 - dy * aside, y1 + dx * aside, dx, dy, length];
}

function draw() {
  pending = false;
  const w = canvas.clientWidth, h = canvas.clientHeight, dots = canvas.width / w;
  const inside = (p, q) => p > 0 && p < w && q > 0 && q < h;
  pen.setTransform(dots, 0, 0, dots, 0, 0);
  pen.clearRect(0, 0, w, h);
  cordons();
  const nodes = new Set(), marked = [];
  for (const { colour, level, links } of batches) {
    const thick = width(level, colour !== PLAIN), barb = 3 + thick, arrows = new Path2D();
    pen.beginPath();
    for (const a of links) {
      const [x0, y0, x1, y1, dx, dy, length] = segment(a);
      if (Math.max(x0, x1) < 0 || Math.min(x0, x1) > w || Math.max(y0, y1) < 0 || Math.min(y0, y1) > h) continue;
      pen.moveTo(x0, y0);
      pen.lineTo(x1, y1);
      nodes.add(tail[a]).add(head[a]);
      if (values[a]) marked.push([a, (x0 + x1) / 2 - dy * (12 + thick), (y0 + y1) / 2 + dx * (9 + thick)]);
      if (length < ARROWED) continue;
      const p = x0 + 0.62 * length * dx, q = y0 + 0.62 * length * dy;
      arrows.moveTo(p, q);
      arrows.lineTo(p - dy * barb, q + dx * barb);
      arrows.lineTo(p + 2.4 * dx * barb, q + 2.4 * dy * barb);
    }
    pen.strokeStyle = pen.fillStyle = colour;
    pen.lineWidth = thick;
    pen.stroke();
    pen.fill(arrows);
  }
  if (chosen !== null) outline(chosen);
  const labels = marked.length > MOST_LABELS ? [] : marked.reverse();
  const named = nodes.size > MOST_LABELS ? [] : [...nodes];
  const taken = [];
  for (const node of named) if (inside(...at(node))) write(data.nodes[node], ...at(node), taken, true);
  for (const [a, p, q] of labels) write(format(Number(values[a].toPrecision(3))), p, q, taken, false);
}

// Their polygons, and a halo round the nodes inside.
function cordons() {
  const shape = new Path2D(), between = new Path2D(), halo = new Path2D();
  for (const ring of data.rings) {
    ring.forEach(([p, q], k) => shape[k ? "lineTo" : "moveTo"](p * view.scale + view.x, q * view.scale + view.y));
  }
  for (const corners of data.blocks) corners.forEach((node, k) => between[k ? "lineTo" : "moveTo"](...at(node)));
  for (const [from, to] of strokes) {
    halo.moveTo(...at(from));
    halo.lineTo(at(to)[0] + 0.01, at(to)[1]);
  }
  pen.save();
  pen.fillStyle = pen.strokeStyle = AREA;
  pen.lineCap = "round";
  pen.lineWidth = Math.min(Math.max(0.9 * usual * view.scale, 5), 60);
  pen.fill(shape);
  pen.fill(between);
  pen.stroke(halo);
  pen.restore();
}

function outline(a) {
  const [x0, y0, x1, y1] = segment(a);
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.strokeStyle = "rgba(31, 120, 220, 0.45)";
  pen.lineWidth = width(grade(a), true) + 8;
  pen.stroke();
}

// Write a label, unless it would cover one of those already `taken`.
function write(text, p, q, taken, framed) {
  pen.font = "11px system-ui, sans-serif";
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  text = text.length > 20 ? `${text.slice(0, 19)}\u2026` : text;
  const half = Math.max(pen.measureText(text).width / 2 + 3, 8);
  if (taken.some(([u, v, other]) => Math.abs(u - p) < half + other && Math.abs(v - q) < 16)) return;
  taken.push([p, q, half]);
  pen.beginPath();
  pen.roundRect(p - half, q - 8, 2 * half, 16, 8);
  pen.fillStyle = framed ? "#fff" : "rgba(255, 255, 255, 0.75)";
  pen.fill();
  pen.strokeStyle = "#58616b";
  pen.lineWidth = 1;
  if (framed) pen.stroke();
  pen.fillStyle = "#1d2329";
  pen.fillText(text, p, q + 0.5);
}

function redraw() {
  if (!pending) requestAnimationFrame(draw);
  pending = true;
}

function nearest(p, q) {
  let best = null, least = REACH;
  for (const a of drawn) {
    const [x0, y0, , , dx, dy, length] = segment(a);
    const along = Math.min(Math.max((p - x0) * dx + (q - y0) * dy, 0), length);
    const apart = Math.hypot(x0 + along * dx - p, y0 + along * dy - q);
    if (apart < least) [best, least] = [a, apart];
  }
  return best;
}

function say(text, p, q) {
  tip.textContent = text;
  tip.hidden = !text;
  tip.style.left = tip.style.top = "0";
  const beside = (here, own, room) => Math.max(here + 14 + own < room ? here + 14 : here - 14 - own, 0);
  const [w, h] = [tip.offsetWidth, tip.offsetHeight];
  tip.style.left = `${beside(p, w, canvas.clientWidth)}px`;
  tip.style.top = `${beside(q, h, canvas.clientHeight)}px`;
}

function choose(a, p = 0, q = 0) {
  if (a !== chosen) redraw();
  chosen = a;
  if (a === null) return say("", p, q);
  const title = `Link ${data.ids[a]}: ${data.nodes[tail[a]]} \u2192 ${data.nodes[head[a]]}`;
  say([title, ...data.figures.map(([name, own]) => `${name}: ${format(own[a])}`)].join("\n"), p, q);
}

function zoom(factor, p = canvas.clientWidth / 2, q = canvas.clientHeight / 2) {
  factor = Math.min(Math.max(view.scale * factor, view.whole / 2), view.whole * 2000) / view.scale;
  Object.assign(view, { scale: view.scale * factor, x: p + (view.x - p) * factor, y: q + (view.y - q) * factor });
  choose(null);
  redraw();
}

function centre(p, q, scale) {
  Object.assign(view, { scale, x: canvas.clientWidth / 2 - p * scale, y: canvas.clientHeight / 2 - q * scale });
  redraw();
}

function fit() {
  view.whole = Math.min((canvas.clientWidth - 70) / (size[0] || 1), (canvas.clientHeight - 60) / (size[1] || 1));
  centre(size[0] / 2, size[1] / 2, view.whole);
  choose(null);
}

function find(text) {
  const ends = (a) => `${data.nodes[tail[a]]}-${data.nodes[head[a]]}`;
  const a = drawn.find((b) => data.ids[b] === text) ?? drawn.find((b) => ends(b) === text);
  choose(null);
  if (a === undefined) return say(text && `No link ${text} is on the map.`, 0, 0);
  const length = Math.hypot(x[head[a]] - x[tail[a]], y[head[a]] - y[tail[a]]) || usual;
  centre((x[tail[a]] + x[head[a]]) / 2, (y[tail[a]] + y[head[a]]) / 2, Math.max(90 / Math.max(length, usual / 4), view.whole));
  choose(a, canvas.clientWidth / 2, canvas.clientHeight / 2);
}

const place = (event) => [event.offsetX, event.offsetY];
canvas.addEventListener("pointerdown", (event) => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, place(event));
  choose(nearest(...place(event)), ...place(event));
});
canvas.addEventListener("pointermove", (event) => {
  const [p, q] = place(event), before = pointers.get(event.pointerId);
  if (!before) return choose(nearest(p, q), p, q);
  if (Math.hypot(p - before[0], q - before[1]) < 3) return;
  const other = [...pointers.values()].find((own) => own !== before);
  const apart = ([u, v]) => Math.hypot(u - other[0], v - other[1]) || 1;
  view.x += (p - before[0]) / pointers.size;
  view.y += (q - before[1]) / pointers.size;
  pointers.set(event.pointerId, [p, q]);
  if (other) zoom(apart([p, q]) / apart(before), (p + other[0]) / 2, (q + other[1]) / 2);
  else zoom(1);
});
for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, (e) => pointers.delete(e.pointerId));
canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && choose(null));
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), ...place(event));
}, { passive: false });
element("nearer").addEventListener("click", () => zoom(1.8));
element("farther").addEventListener("click", () => zoom(1 / 1.8));
element("whole").addEventListener("click", fit);
element("find").addEventListener("change", (event) => find(event.target.value.trim()));
element("colour").addEventListener("change", (event) => colourBy(event.target.value));
for (const name of figures.keys()) element("colour").add(new Option(name, name, false, name === data.first));
new ResizeObserver(() => {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  // A phone's height changes as its bars come and go, which must not undo a zoom.
  if (across !== canvas.clientWidth) fit();
  across = canvas.clientWidth;
  redraw();
}).observe(canvas);
colourBy(data.first);
