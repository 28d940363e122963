// The whole cohort at one region, colored by genotype, with the region's checks.

const CLUSTER = { left: 60, top: 30, right: 360, bottom: 330 };
const LRR_TICKS = [-8, -4, -2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2];
const NO_CALL = 255;
const MOST_NAMED_BATCHES = 8;

const clusterIndex = new Map(data.clusters.regions.map((region, index) => [region, index]));
const clusterBytes = Object.fromEntries(["means", "copies", "extraMeans"].map((name) => [name, fromBase64(data.clusters[name])]));
const extraPoints = groupBy(rowsOf(data.clusters.extra).map((row, i) => ({ ...row, i })), (row) => row.region);
const batchNames = [...new Set(arrays.map(({ batch }) => batch))].sort(collator.compare);

/** The arrays that were measured and called at a region. */
function clusterPoints(region) {
  const index = clusterIndex.get(region.region);
  const size = data.clusters.arrays.length;
  const point = (array, means, at, copies) => {
    const unit = unitOfArray.get(arrays[array].sample);
    // Values come in steps, and are spread within their step so that they do not hide each other.
    const [odd, even] = [0, 1].map((half) => lrrOf(means[2 * at + half] + scatter(array * (1 + 0.22 * half)) - 0.5));
    const expected = expectedCopies(unit, region);
    return means[2 * at] !== MISSING && expected > 0
      && { ...arrays[array], array, unit, odd, even, expected, copies: (copies & 255) === NO_CALL ? null : copies };
  };
  return [
    ...data.clusters.arrays.map((array, k) => point(array, clusterBytes.means, index * size + k, clusterBytes.copies[index * size + k])),
    ...(extraPoints.get(index) ?? []).map(({ array, i, copies }) => point(array, clusterBytes.extraMeans, i, copies)),
  ].filter(Boolean);
}

/** Draw the cluster plot, and return its caption. A click on a dot calls `choose` with its sample. */
function drawClusters(unit, region, choose) {
  const figure = byId("cluster-figure");
  figure.replaceChildren();
  if (!region || arrays.length < 2) return "";
  if (!clusterIndex.has(region.region)) {
    figure.append(commandNote("this region's cluster plot", plotCommand(region.region, unit.unit)));
    return "";
  }
  const points = clusterPoints(region);
  const { left, top, right, bottom } = CLUSTER;
  // Zero copies lie far out, and would squeeze the rest on a straight axis.
  const bend = (lrr) => Math.asinh(2 * lrr);
  const values = points.flatMap(({ odd, even }) => [bend(odd), bend(even)]);
  const [low, high] = [-largest(values.map((value) => -value), 0.9) - 0.12, largest(values, 0.6) + 0.12];
  const marks = LRR_TICKS.filter((at) => bend(at) > low && bend(at) < high && (high - low < 3 || Math.abs(at) !== 0.25));
  const [x, y] = [[left, right], [bottom, top]].map((ends) => (lrr) => scale(low, high, ...ends)(bend(lrr)));
  const drawing = canvas(WIDTH, bottom + 42, `Mean LRR of every array at ${placeOf(region)}`);
  drawing.append(label(left, 16, `The cohort at ${placeOf(region)}`, STRONG),
    axes(CLUSTER, { place: x, ticks: marks, title: "Mean LRR, odd markers" }, { place: y, ticks: marks, title: "Mean LRR, even markers" }),
    stroke(`M${left} ${bottom}L${right} ${top}`, { stroke: "#d9dde3" }));

  const groups = genotypeGroups(points, region);
  const placed = [];
  const draw = (name, place) => {
    placed.push(...points.map((point) => ({ point, at: place(point) })));
    return svg("g", { class: name },
      groups.slice().sort((a, b) => b.members.length - a.members.length).map((group) => drawGenotype(group, place, points.length)),
      points.filter((point) => point.unit === unit).map((point) => ring(...place(point), 7, INK.fit)));
  };
  const nearest = (event) => {
    const pointer = pointerIn(drawing, event);
    const distance = ({ at }) => Math.hypot(at[0] - pointer.x, at[1] - pointer.y);
    return placed.filter((dot) => distance(dot) < 7).sort((a, b) => distance(a) - distance(b))[0]?.point;
  };
  furnish(drawing, {
    click: (event) => nearest(event) && choose(nearest(event).unit),
    pointermove: (event) => { drawing.style.cursor = nearest(event) ? "pointer" : ""; },
  }, []);
  drawing.append(draw("cohort", (point) => [x(point.odd), y(point.even)]));

  let side = right + 40;
  if (batchNames.length > 1) {
    const frame = { ...CLUSTER, left: right + 70, right: right + 330 };
    const width = (frame.right - frame.left) / batchNames.length;
    const column = new Map(batchNames.map((name, k) => [name, frame.left + k * width]));
    drawing.append(label(frame.left, 16, "By batch", STRONG),
      axes(frame, { ticks: [], title: counted(batchNames.length, "batch", "batches") }, { place: y, ticks: marks, title: "Mean LRR" }),
      ...batchNames.map((name, k) => svg("g", {}, tooltip(name),
        box(column.get(name), top, width, bottom - top, INK.fit, { opacity: k % 2 ? 0.04 : 0 }),
        batchNames.length <= MOST_NAMED_BATCHES
          && label(column.get(name) + width / 2, bottom + 15, shortener(batchNames, Math.floor(width / 6))(name), { ...CENTER, "font-size": 10.5 }))),
      draw("batches", (point) => [column.get(point.batch) + width * (0.15 + 0.7 * scatter(point.array)), y((point.odd + point.even) / 2)]));
    side = frame.right + 30;
  }
  drawing.append(drawChecks(side, groups, region));
  present("cluster-figure", drawing);
  return [
    "Each dot is an array, and the chosen sample is ringed. Click a dot to see its signal. A cross failed QC, and the key counts the samples that passed.",
    "A real CNV gives separate clusters along the diagonal; one smear, cut into colors, is doubtful.",
    region.linkage !== "autosomal" && "LRR is 0 at the usual copies of each sex.",
    data.clusters.arrays.length < arrays.length && `Drawn are ${commas(data.clusters.arrays.length)} of the `
      + `${commas(arrays.length)} arrays, and the other carriers if the CNV is rare; gflflow plot draws them all.`,
  ].filter(Boolean).join(" ");
}

function genotypeGroups(points, region) {
  const order = ({ copies, expected }) => (copies == null ? 1000 : 100 * expected + copies);
  return [...groupBy(points, order)].sort(([a], [b]) => a - b).map(([, members]) => {
    const { copies, expected, unit } = members[0];
    if (copies == null) return { members, words: "No-call" };
    const sex = region.linkage === "autosomal" ? "" : unit.sex === MALE ? ", male" : ", female";
    return { members, words: counted(copies, "copy", "copies") + sex, color: data.genotypeColors[expected][Math.min(copies, 6)] };
  });
}

function drawGenotype({ members, color }, place, total) {
  const size = total > 500 && members.length > 50 ? 3.5 : 6;
  const passed = members.filter((point) => point.passed).map(place);
  return svg("g", { class: "genotype" },
    color ? dots(passed, color, size, 0.85) : passed.map((at) => ring(...at, size / 2, INK.axis)),
    crosses(members.filter((point) => !point.passed).map(place), color ?? INK.axis),
    // Only small groups get names, so that a large cohort stays a few elements.
    members.length <= 200 && members.map((point) => svg("circle", { cx: place(point)[0], cy: place(point)[1], r: 4, opacity: 0 }, tooltip(point.sample))));
}

function drawChecks(left, groups, region) {
  const { checks, verdicts } = data.clusters;
  const passedIn = (members) => new Set(members.filter(({ unit }) => unit.passed).map(({ unit }) => unit)).size;
  let y = CLUSTER.top - 8;
  const lines = verdicts[checks[clusterIndex.get(region.region)]].map(([result, meaning, doubtful]) => svg("g", { class: "check" },
    label(left, y += 20, result, { ...STRONG, ...(doubtful && { fill: INK.alert }) }), label(left, (y += 22) - 7, meaning)));
  y += 8;
  const keys = groups.map(({ members, words, color }) => svg("g", { class: "key", transform: `translate(${left + 4} ${y += 17})` },
    color ? svg("circle", { r: 4, fill: color }) : ring(0, 0, 3.5, INK.axis), label(11, 4, `${words} (${commas(passedIn(members))})`)));
  return svg("g", {}, lines, keys);
}
