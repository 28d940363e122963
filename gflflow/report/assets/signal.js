// LRR and BAF of some arrays around a place, with the fit.

const MISSING = 255;
const PANEL = { gap: 14, names: 168, between: 46 };

const lrrOf = (code) => Math.sinh((code - data.lrrCode.zero) / data.lrrCode.scale) / 2;

const quoted = (text) => (/^[\w.:+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
const plotCommand = (place, sample) => `gflflow plot . ${quoted(place)} --sample=${quoted(sample)} --out plot.png`;
const reportCommand = (sample) => `gflflow report . --sample=${quoted(sample)} --out sample.html`;
const commandNote = (what, command) => html("p", {}, `This page does not hold ${what}. For that, run this in the run directory: `, html("code", {}, command));

const spanKey = ({ chrom, start, end }) => `${start}-${end}:${chrom}`;
const windows = [...data.windows, ...data.genome];
for (const window of windows) window.arrays = new Map(window.tracks.map((track) => [track.array, track]));
const windowAt = new Map(data.windows.map((window) => [spanKey(window), window]));
const windowsOn = groupBy(windows.sort((a, b) => (a.end - a.start) - (b.end - b.start)), (window) => window.chrom);

/** The window of a span that has an array, or else the smallest around it that still shows it well. */
function windowWith(array, span) {
  const around = ({ start, end }) => start <= span.start && span.end <= end && end - start <= 5 * (span.end - span.start);
  return [windowAt.get(spanKey(span)), ...(windowsOn.get(span.chrom) ?? []).filter(around)].find((window) => window?.arrays.has(array));
}

function positionsIn(window) {
  let position = 0;
  return window.offsets.map((offset) => (position += offset));
}

/** An array's `lrr` and `baf` as pairs of position and value, and its `fit`. */
function trackIn(window, array) {
  const [track, positions] = [window.arrays.get(array), positionsIn(window)];
  const points = (text, value) => [...fromBase64(text)]
    .flatMap((code, i) => (code === MISSING ? [] : [[positions[i], value(code)]]));
  return { lrr: points(track.lrr, lrrOf), baf: points(track.baf, (code) => code / (MISSING - 1)), fit: track.fit };
}

/** A row for each of `rows`, which has its `array`, `lines` of text and `events`. A `span` is marked. */
function signalFigure(window, rows, span, height) {
  const positions = positionsIn(window);
  const view = { chrom: window.chrom, start: positions[0], end: positions.at(-1) };
  const panels = rows.map((row, i) => ({
    ...row, ...trackIn(window, row.array), height, top: 24 + i * (height + PANEL.gap), events: row.events.filter((event) => overlaps(event, view)),
  }));
  const kinds = panels.some(({ baf }) => baf.length) ? ["lrr", "baf"] : ["lrr"];
  const panelWidth = (WIDTH - PANEL.names - 14 - PANEL.between * (kinds.length - 1)) / kinds.length;
  const bottom = 24 + panels.length * (height + PANEL.gap) - PANEL.gap;
  const axis = bottom + (data.chromosomes.some(({ name, bands }) => name === view.chrom && bands.length) ? 21 : 5);
  const drawing = canvas(WIDTH, axis + 41, `Signals of ${rows[0].array} at ${placeOf(span ?? view)}`);
  for (const { array, title, lines, top } of panels) {
    const name = title ? [title] : wrap(array, 16);
    drawing.append(svg("g", { class: "track" }, tooltip(array),
      name.map((text, i) => label(0, top + 12 + 14 * i, text, { ...STRONG, "font-size": 12.5 })),
      lines.map((text, i) => label(0, top + 13 + 14 * (name.length + i), text))));
  }
  kinds.forEach((kind, column) => {
    const left = PANEL.names + column * (panelWidth + PANEL.between);
    const x = scale(view.start, view.end, left + 4, left + panelWidth - 4);
    drawing.append(
      label(left + panelWidth / 2, 13, kind === "lrr" ? "Log R ratio" : "B allele frequency", { ...CENTER, ...STRONG }),
      ...panels.map((panel) => drawPanel(panel, kind, x, view, span)),
      ideogram(view, x, bottom + 4),
      positionAxis(x, view.start, view.end, axis, 6, `Position on chromosome ${view.chrom} (Mb)`),
    );
  });
  return drawing;
}

/** Markers, each in the color of the shortest event that it lies in. */
function coloredDots(points, ownEvents, x, y, size, opacity) {
  const shortFirst = ownEvents.slice().sort((a, b) => (a.end - a.start) - (b.end - b.start));
  const stateAt = ([at]) => shortFirst.find((event) => event.start <= at && at <= event.end)?.state;
  return [...groupBy(points, stateAt)].map(([state, members]) => dots(members.map(([at, value]) => [x(at), y(value)]),
    state ? data.states[state].dots : INK.marker, size, opacity));
}

/** Limits that stay the same from row to row, unless a homozygous deletion needs more room. */
function lrrLimits(points, span) {
  const inside = points.filter(([at]) => at >= span.start && at <= span.end).map(([, value]) => value).sort((a, b) => a - b);
  const [low, high] = [0.2, 0.9].map((share) => inside[Math.floor(share * inside.length)] ?? 0);
  return [low < -1.3 ? Math.floor(low - 1) : -1.5, high > 0.9 ? Math.ceil(high + 0.3) : 1];
}

function drawPanel(panel, kind, x, view, span) {
  const [left, right, top] = [x(view.start) - 4, x(view.end) + 4, panel.top];
  const [low, high] = kind === "lrr" ? lrrLimits(panel.lrr, span ?? view) : [0, 1];
  const place = scale(low, high, top + panel.height - 4, top + 4);
  const y = (value) => place(clamp(value, low, high));
  const within = (at) => x(clamp(at, view.start, view.end));
  const group = svg("g", { class: kind }, box(left, top, right - left, panel.height, "#fff", RULE));
  for (const event of panel.events) {
    const [from, to] = [within(event.start) - 2, within(event.end) + 2];
    group.append(box(from, top, to - from, panel.height, data.states[event.state].color, { opacity: 0.16 }));
  }
  for (const value of kind === "lrr" ? ticks(low, high, 4) : [0, 0.5, 1]) {
    group.append(stroke(`M${left} ${y(value)}H${right}`, { stroke: value === 0 && kind === "lrr" ? "#b9c0c9" : "#eceff2" }),
      label(left - 5, y(value) + 4, String(value).replace("-", "−"), { ...RIGHT, "font-size": 10.5 }));
  }
  for (const edge of span ? [within(span.start) - 2, within(span.end) + 2] : []) {
    group.append(stroke(`M${edge} ${top}v${panel.height}`, { stroke: "#98a0aa", "stroke-dasharray": "2 3" }));
  }
  const points = panel[kind];
  group.append(...coloredDots(points, panel.events, x, y, ...(points.length > 600 ? [2, 0.8] : [3.4, 0.85])));
  if (!points.length) group.append(label((left + right) / 2, top + 30, "not measured", CENTER));
  const fit = panel.fit.flatMap(([start, end, lrr, mbaf]) => {
    const levels = kind === "lrr" ? [lrr] : mbaf == null ? [] : [mbaf, 1 - mbaf];
    return levels.filter((level) => level != null).map((level) => `M${within(start) - 1} ${y(level)}H${within(end) + 1}`);
  });
  const look = kind === "lrr" ? { "stroke-width": 1.4 } : { "stroke-opacity": points.length > 600 ? 0.9 : 0.4 };
  group.append(stroke(fit.join(""), { class: "fit", stroke: INK.fit, ...look }));
  return group;
}
