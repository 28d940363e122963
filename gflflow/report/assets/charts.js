// Sample QC, and catalog overlap against chance.

const NAMED_PER_METRIC = 5;

/** One strip of dots for each metric, with the samples that stand out named beside them. */
function drawQuality() {
  const [top, bottom] = [30, 200];
  const width = WIDTH / Math.max(data.metrics.length, 4);
  const drawing = canvas(WIDTH, bottom + 24, "Quality metrics of each array");
  data.metrics.forEach(({ column, label: title, limit }, index) => {
    const left = index * width + 44;
    const rows = tables.qc.filter((row) => row[column] != null);
    const highest = largest(rows.map((row) => row[column]), limit ?? 0) * 1.08 || 1;
    const y = scale(0, highest, bottom, top);
    drawing.append(label(left, 12, title, STRONG), stroke(`M${left} ${top}V${bottom}`));
    for (const value of ticks(0, highest, 5).filter((tick) => column !== "n_calls" || Number.isInteger(tick))) {
      drawing.append(stroke(`M${left} ${y(value)}h-3`), label(left - 6, y(value) + 4, String(value), { ...RIGHT, "font-size": 10.5 }));
    }
    if (limit != null) drawing.append(stroke(`M${left} ${y(limit)}h60`, { stroke: INK.alert, "stroke-dasharray": "4 3" }));
    const points = rows.map((row, i) => ({ row, x: left + 8 + 44 * scatter(i), y: y(row[column]) }));
    const passed = points.filter(({ row }) => row.passed).map((point) => [point.x, point.y]);
    const failed = points.filter(({ row }) => !row.passed).map((point) => [point.x, point.y]);
    drawing.append(dots(passed, "#2f6fb0", rows.length > 500 ? 2 : 5, 0.65), crosses(failed, INK.alert));

    const standsOut = ({ row }) => (limit != null && row[column] > limit) || row.outlier?.split("; ").includes(title);
    let floor = 0;
    for (const point of points.filter(standsOut).sort((a, b) => a.y - b.y).slice(0, NAMED_PER_METRIC)) {
      floor = Math.max(point.y, floor + 11);
      if (floor > bottom + 6) break;
      const name = wrap(point.row.sample, 13);
      drawing.append(svg("g", { class: "outlier" }, tooltip(point.row.sample),
        stroke(`M${point.x + 4} ${point.y}L${left + 62} ${floor}`, { stroke: "#b9c0c9" }),
        name.map((text, i) => label(left + 64, floor + 3.5 + 10 * i, text, { "font-size": 9.5, fill: INK.fit }))));
      floor += 10 * (name.length - 1);
    }
  });
  present("qc-figure", drawing);
}

function percent(share) {
  if (share > 0 && share < 0.0005) return "<0.1%";
  if (share >= 0.9995 && share < 1) return ">99.9%";
  return `${(100 * share).toFixed((share > 0 && share < 0.1) || (share > 0.99 && share < 1) ? 1 : 0)}%`;
}

function drawOverlap() {
  const [left, right, top, pitch] = [370, WIDTH - 200, 28, 38];
  const bottom = top + pitch * data.overlap.length;
  const x = scale(0, 1, left, right);
  const [found, chance] = ["#2f6fb0", "#b9c0c9"];
  const drawing = canvas(WIDTH, bottom + 24, "Agreement with the catalog, observed and by chance");
  drawing.append(legend(left, 9, [[box(-5, -5, 10, 10, found), "Observed"], [box(-5, -5, 10, 10, chance), "Expected by chance"]]));
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    drawing.append(stroke(`M${x(share)} ${top}V${bottom}`, { stroke: "#eceff2" }), label(x(share), bottom + 15, percent(share), CENTER));
  }
  data.overlap.forEach((row, i) => {
    const y = top + i * pitch + (row.chance == null ? 12 : 6);
    const bar = (share, at, color, words) => [box(left, at, x(share) - left, 13, color), label(x(share) + 6, at + 11, words)];
    drawing.append(svg("g", { class: "measure" },
      label(left - 10, top + i * pitch + 23, row.label, { ...RIGHT, fill: INK.fit, "font-size": 12.5 }),
      bar(row.fraction, y, found, `${percent(row.fraction)} (${commas(row.count)} of ${commas(row.total)})`),
      row.chance != null && bar(row.chance, y + 14, chance, percent(row.chance))));
  });
  drawing.append(stroke(`M${left} ${top}V${bottom}`));
  present("overlap-figure", drawing);
}
