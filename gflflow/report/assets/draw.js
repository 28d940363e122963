// Elements, scales and axes. Text goes in as text nodes only, never as markup.

async function unpack(text) {
  const stream = new Blob([fromBase64(text)]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

function fromBase64(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

const byId = (id) => document.getElementById(id);
const data = await unpack(byId("data").textContent);
const INK = data.inks;
const WIDTH = 1080;

function furnish(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

function html(tag, attributes = {}, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function canvas(width, height, description) {
  return svg("svg", {
    width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description,
    "font-family": "Helvetica, Arial, sans-serif", "font-size": 11.5,
  });
}

function saveFile(name, type, text) {
  const link = html("a", { href: URL.createObjectURL(new Blob([text], { type })), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const saveButton = (name, drawing) => html("button",
  { class: "save", click: () => saveFile(`${name}.svg`, "image/svg+xml", new XMLSerializer().serializeToString(drawing)) }, "Save SVG");
/** A drawing with a button that saves it, in a new figure or in one of the page's. */
const figureOf = (name, drawing) => html("figure", {}, drawing, saveButton(name, drawing));
const present = (id, drawing) => byId(id).replaceChildren(drawing, saveButton(id, drawing));

/** Where in a drawing the pointer is. */
const pointerIn = (drawing, event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(drawing.getScreenCTM().inverse());

const label = (x, y, text, more = {}) => svg("text", { x, y, fill: INK.axis, ...more }, text);
const stroke = (d, more = {}) => svg("path", { d, fill: "none", stroke: INK.axis, ...more });
const box = (x, y, width, height, fill, more = {}) => svg("rect", { x, y, width, height, fill, ...more });
const tooltip = (text) => svg("title", {}, text);
const CENTER = { "text-anchor": "middle" };
const RIGHT = { "text-anchor": "end" };
const STRONG = { "font-weight": "bold", fill: INK.fit };
const RULE = { stroke: "#d9dde3" };

/** Thousands of dots as one path. */
function dots(points, color, size, opacity) {
  const d = points.map(([x, y]) => `M${x.toFixed(1)} ${y.toFixed(1)}h.01`).join("");
  return stroke(d, { stroke: color, "stroke-width": size, "stroke-linecap": "round", "stroke-opacity": opacity });
}

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const range = (count) => Array.from({ length: count }, (_, i) => i);
const largest = (values, floor = -Infinity) => values.reduce((a, b) => Math.max(a, b), floor);
const mean = (values) => values.reduce((a, b) => a + b, 0) / values.length;
const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

function ticks(low, high, count) {
  const rough = (high - low || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return range(length).map((i) => Number(((first + i) * step).toPrecision(12)));
}

function positionAxis(x, start, end, y, count, title) {
  const marks = ticks(start, end, count).flatMap((at) => [
    stroke(`M${x(at)} ${y}v4`), label(x(at), y + 16, String(at / 1e6), CENTER),
  ]);
  return svg("g", {}, stroke(`M${x(start)} ${y}H${x(end)}`), marks, label(x((start + end) / 2), y + 32, title, CENTER));
}

/** A framed pair of axes, each `{ place, ticks, title }`, in a box of `left`, `top`, `right` and `bottom`. */
function axes({ left, top, right, bottom }, x, y) {
  const text = (value) => String(value).replace("-", "−");
  const grid = { stroke: "#eceff2" };
  return svg("g", {},
    x.ticks.flatMap((at) => [stroke(`M${x.place(at)} ${top}V${bottom}`, grid), label(x.place(at), bottom + 15, text(at), CENTER)]),
    y.ticks.flatMap((at) => [stroke(`M${left} ${y.place(at)}H${right}`, grid), label(left - 5, y.place(at) + 4, text(at), RIGHT)]),
    box(left, top, right - left, bottom - top, "none", { stroke: "#b9c0c9" }),
    label((left + right) / 2, bottom + 32, x.title, CENTER),
    label(0, 0, y.title, { ...CENTER, transform: `translate(${left - 44} ${(top + bottom) / 2}) rotate(-90)` }));
}

const crosses = (points, color) => stroke(points.map(([x, y]) => `M${x - 3} ${y - 3}l6 6m0 -6l-6 6`).join(""),
  { stroke: color, "stroke-width": 1.6 });
const ring = (x, y, r, color) => svg("circle", { cx: x, cy: y, r, fill: "none", stroke: color, "stroke-width": 1.3 });
/** From 0 to 1. Multiples of the golden ratio scatter dots evenly, and the same way every time. */
const scatter = (index) => (0.5 + index * 0.618) % 1;

/** A row of keys, each `[symbol centered on the origin, words]`. */
function legend(x, y, entries) {
  return svg("g", {}, entries.map(([symbol, words]) => {
    const key = svg("g", { transform: `translate(${x + 6} ${y})` }, symbol, label(11, 4, words));
    x += 34 + 5.8 * words.length;
    return key;
  }));
}

const stateKeys = (present) => Object.entries(data.states)
  .filter(([key]) => present.has(key))
  .map(([, state]) => [box(-5, -5, 10, 10, state.color), state.label]);

const overlaps = (a, b) => a.chrom === b.chrom && a.start <= b.end && b.start <= a.end;
const wholePercent = (share) => Math.floor(100 * share + 0.5);
const commas = new Intl.NumberFormat("en-US").format;
const counted = (count, noun, plural = `${noun}s`) => `${commas(count)} ${count === 1 ? noun : plural}`;
const placeOf = ({ chrom, start, end }) => `${chrom}:${commas(start)}–${commas(end)}`;

/** A function that shortens some names to about `length` letters, and never two to the same text. */
function shortener(names, length) {
  const long = [...new Set(names)].map((name) => [...name]).filter((letters) => letters.length > length);
  const cut = (letters, size, head) => (letters.length <= size ? letters.join("")
    : `${letters.slice(0, head).join("")}…${letters.slice(letters.length - (size - 1 - head)).join("")}`);
  for (let size = length; ; size++) {
    // Both ends if that will do, since either may be the part that tells names apart.
    for (const head of [Math.floor((size - 1) / 2), Math.floor(size / 4), 0, size - 1]) {
      if (new Set(long.map((letters) => cut(letters, size, head))).size === long.length) return (name) => cut([...name], size, head);
    }
  }
}

const shorteners = new Map();
/** The name of a sample, a person or a family, told apart from all others in the run. */
function shorten(name, length) {
  if ([...name].length <= length) return name;
  if (!shorteners.has(length)) {
    const { arrays, units, pedigree, profiles } = data;
    const names = arrays ? [arrays.sample, units.unit, units.family, pedigree.person] : profiles.map(({ array, beside }) => [array, ...beside.map(([other]) => other)]);
    shorteners.set(length, shortener(names.flat().filter(Boolean), length));
  }
  return shorteners.get(length)(name);
}

/** A name on one line, or on two if it is long, broken at a separator where there is one. */
function wrap(name, length) {
  const letters = [...shorten(name, 2 * length)];
  if (letters.length <= length) return [name];
  const separator = letters.slice(0, length).findLastIndex((letter) => " _-.".includes(letter)) + 1;
  const cut = separator && letters.length - separator <= length ? separator : Math.max(length, Math.ceil(letters.length / 2));
  return [letters.slice(0, cut).join(""), letters.slice(cut).join("")];
}

/** Rounded as in phrases.py. */
function sizeOf({ start, end }) {
  const bases = end - start + 1;
  if (bases < 1000) return `${bases} bp`;
  return bases < 999_950 ? `${(Math.floor((bases + 50) / 100) / 10).toFixed(1)} kb` : `${(Math.floor((bases + 5000) / 10_000) / 100).toFixed(2)} Mb`;
}

/** A menu of `[value, text, group]`. Options of one group, which may be left out, follow each other. */
function chooser(title, options, chosen, change) {
  const nodes = (some) => some.map(([value, text]) => html("option", { selected: value === chosen ? "" : null }, text));
  const select = html("select", { change: () => change(options[select.selectedIndex][0]) },
    ...[...groupBy(options, ([, , group]) => group)].map(([group, some]) => (group ? html("optgroup", { label: group }, nodes(some)) : nodes(some))));
  return html("label", {}, `${title} `, select);
}

/** Replace a row of controls. If one of them had the focus, the new one in its place takes it. */
function setControls(id, ...controls) {
  const inputs = () => [...byId(id).querySelectorAll("select, button")];
  const focused = inputs().indexOf(document.activeElement);
  byId(id).replaceChildren(...controls.flat().filter(Boolean));
  inputs()[focused]?.focus({ preventScroll: true });
}
