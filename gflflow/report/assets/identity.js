// The doses of the sex chromosomes, and kinship, with the odd samples named.

const PLOT = { left: 58, top: 46, right: 530, bottom: 346 };
const MOST_NAMES = 12;
const SEX_COLORS = new Map([["male", "#1380c4"], ["female", "#c97a00"], [null, "#6b7480"]]);
const RELATIONS = new Map([
  ["duplicate", ["Same person", "#9c4f89"]], ["parent_child", ["Parent", "#1380c4"]], ["siblings", ["Siblings", "#2f7d5b"]],
  ["second_degree", ["More distant", "#c97a00"]], ["distant", ["More distant", "#c97a00"]], ["unrelated", ["Unrelated", "#6b7480"]],
]);
const LANDMARK = { ...CENTER, fill: "#98a0aa", "font-size": 10.5 };
const dotKey = (color, words) => [svg("circle", { r: 4, fill: color }), words];

/** Names beside their points, each in the nearest place that is free of dots and of other names. */
function drawNames(named, points, taken, total = named.length) {
  const cell = (x, y) => `${Math.round(x / 8)} ${Math.round(y / 8)}`;
  const busy = new Set(points.map(({ x, y }) => cell(x, y)));
  const groups = named.slice(0, MOST_NAMES).map(({ x, y, name, short }) => {
    const width = 6 * [...short].length;
    const places = range(24).flatMap((k) => {
      const level = y + 13 * Math.ceil(k / 2) * (k % 2 ? -1 : 1);
      return [10, 30].flatMap((gap) => [[x + gap, level], [x - gap - width, level]]);
    }).filter(([left, level]) => left > PLOT.left && left + width < PLOT.right && level > PLOT.top + 6 && level < PLOT.bottom - 6);
    const free = ([left, level]) => taken.every(([a, b, c]) => Math.abs(level - c) > 11 || left > b + 4 || left + width < a - 4);
    const clear = ([left, level]) => range(Math.ceil(width / 8) + 1)
      .every((k) => [-4, 4].every((step) => !busy.has(cell(left + 8 * k, level + step))));
    const [left, level] = places.find((place) => free(place) && clear(place)) ?? places.find(free) ?? [x + 10, y];
    taken.push([left, left + width, level]);
    return svg("g", { class: "named" }, tooltip(name), stroke(`M${x} ${y}L${left > x ? left - 2 : left + width} ${level}`, { stroke: "#b9c0c9" }),
      label(left > x ? left : left + width - 2, level + 3.5, short, { "font-size": 10.5, fill: INK.fit, ...(left < x && RIGHT) }));
  });
  const more = total - groups.length;
  return svg("g", {}, groups, more > 0 && label(PLOT.right, 14, `${commas(more)} more are not named`, RIGHT));
}

/** Gray words for where each kind of dot belongs. They are added to the places `taken`. */
const drawLandmarks = (marks, taken) => svg("g", {}, marks.map(([x, y, words]) => {
  taken.push([x - 3.2 * words.length, x + 3.2 * words.length, y - 4]);
  return label(x, y, words, LANDMARK);
}));

function drawDoses() {
  const [big, small] = data.sexed;
  const rows = tables.qc.filter((row) => row.x_copies != null);
  const hasY = rows.some((row) => row.y_copies != null);
  const [mostX, mostY] = [largest(rows.map((row) => row.x_copies), 3) + 0.3, largest(rows.map((row) => row.y_copies), 2) + 0.3];
  const leastX = -largest(rows.map((row) => -row.x_copies), -1) - 0.4;
  const x = scale(leastX, mostX, PLOT.left, PLOT.right);
  const y = scale(-0.3, mostY, PLOT.bottom, PLOT.top);
  const whole = (low, high) => ticks(low, high, high - low);
  const points = rows.map((row, i) => ({
    row, x: x(row.x_copies), y: y(hasY ? row.y_copies ?? 0 : 0.3 + 1.4 * scatter(i)), name: row.sample, short: shorten(row.sample, 20),
  }));
  const drawing = canvas(PLOT.right + 10, PLOT.bottom + 40, `Copies of ${big} and ${small} in each array`);
  const kinds = hasY ? [[1, 0], [2, 0], [3, 0], [1, 1], [2, 1], [1, 2]] : [];
  const taken = [];
  drawing.append(label(PLOT.left, 14, `Doses of ${big} and ${small}`, STRONG),
    axes(PLOT, { place: x, ticks: whole(leastX, mostX), title: `Copies of ${big}` },
      { place: y, ticks: hasY ? whole(0, mostY) : [], title: hasY ? `Copies of ${small}` : `${small} was not measured` }),
    drawLandmarks(kinds.map(([a, b]) => {
      const count = rows.filter((row) => Math.max(Math.abs(row.x_copies - a), Math.abs(row.y_copies - b)) <= data.oddDose).length;
      return [x(a), y(b) + (b ? -12 : 22), big.repeat(a) + small.repeat(b) + (count ? ` (${commas(count)})` : "")];
    }), taken));
  const bySex = groupBy(points, ({ row }) => row.declared_sex);
  for (const [sex, members] of [...bySex].sort(([, a], [, b]) => b.length - a.length)) {
    const at = (passed) => members.filter(({ row }) => row.passed === passed).map((point) => [point.x, point.y]);
    drawing.append(dots(at(true), SEX_COLORS.get(sex), 6, 0.7), crosses(at(false), SEX_COLORS.get(sex)));
  }
  const keys = [...SEX_COLORS].filter(([sex]) => bySex.has(sex)).map(([sex, color]) => dotKey(color, sex ? `Declared ${sex}` : "Not declared"));
  drawing.append(legend(PLOT.left, 32, keys), drawNames(points.filter(({ row }) => row.odd_dose), points, taken));
  present("dose-figure", drawing);
}

function drawKinship() {
  const rows = tables.relatedness.filter((row) => row.kinship != null);
  const most = largest(rows.map((row) => row.ibs0), 0.05) * 1.1;
  const least = -largest(rows.map((row) => -row.kinship), 0) - 0.04;
  const x = scale(-0.06 * most, most, PLOT.left, PLOT.right);
  const y = scale(least, 0.56, PLOT.bottom, PLOT.top);
  const points = rows.map((row) => ({
    row, x: x(row.ibs0), y: y(row.kinship), name: `${row.sample_a} and ${row.sample_b}`,
    short: `${shorten(row.sample_a, 19)}, ${shorten(row.sample_b, 19)}`,
  }));
  const drawing = canvas(PLOT.right + 10, PLOT.bottom + 40, "Kinship and IBS0 of related pairs");
  const degrees = [[0.5, "same genome"], [0.25, "first degree"], [0.125, "second degree"], [0, "unrelated"]];
  const taken = [];
  drawing.append(label(PLOT.left, 14, "Kinship", STRONG),
    axes(PLOT, { place: x, ticks: ticks(0, most, 6), title: "IBS0" }, { place: y, ticks: degrees.map(([at]) => at), title: "Kinship" }),
    drawLandmarks(degrees.map(([at, words]) => [PLOT.right - 3 * words.length - 10, y(at) - 5, words]), taken));
  const groups = groupBy(points, ({ row }) => RELATIONS.get(row.expected)[0]);
  const keys = [...new Map(RELATIONS.values())].filter(([words]) => groups.has(words));
  for (const [words, color] of keys) drawing.append(dots(groups.get(words).map((point) => [point.x, point.y]), color, 6, 0.7));
  const odd = points.filter(({ row }) => row.unexpected);
  // Each kind of surprise gets a few names.
  const named = [...groupBy(odd, ({ row }) => `${row.observed} ${row.expected}`).values()].flatMap((same) => same.slice(0, MOST_NAMES / 2));
  drawing.append(...odd.slice(0, 500).map((point) => ring(point.x, point.y, 5, INK.alert)),
    legend(PLOT.left, 32, keys.map(([words, color]) => dotKey(color, words))), drawNames(named, points, taken, odd.length));
  present("kinship-figure", drawing);
}
