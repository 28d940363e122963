// One array's LRR and BAF over the whole genome, and the bands of a chromosome.

const GENOME = { left: 58, right: WIDTH - 6, top: 26, height: 150, gap: 16, mostDots: 25_000 };
const STAINS = { gpos25: "#c8ccd2", gpos50: "#969ca5", gpos75: "#656c76", gpos100: "#2b3038", acen: "#b3261e", gvar: "#dfe6f0", stalk: "#dfe6f0" };

/** Stretches of chromosomes side by side between two edges, each with its own scale `x`. */
function sideBySide(chromosomes, left, right, zoom = null) {
  // XY reaches from one tip of X to the other, and is nearly all gaps.
  const empty = ({ name, gaps }) => (name === "XY" ? gaps.reduce((sum, [from, to]) => sum + to - from, 0) : 0);
  const sizes = chromosomes.map((chromosome) => (zoom ? 1 : chromosome.end - chromosome.start + 1 - empty(chromosome)));
  const bases = sizes.reduce((sum, size) => sum + size, 0);
  let edge = left;
  return chromosomes.map((chromosome, i) => {
    const { start, end } = zoom ?? chromosome;
    const from = edge;
    const to = (edge += (sizes[i] / bases) * (right - left));
    const place = scale(start, end, from, to);
    return { chromosome, chrom: chromosome.name, start, end, from, to, x: (at) => place(clamp(at, start, end)) };
  });
}

/** The names above stretches. Of narrow neighbors, such as 21 and 22, every other name is raised. */
function chromosomeLabels(stretches, y, look = () => ({})) {
  const size = stretches.length > 12 ? 9.5 : 11.5;
  return stretches.flatMap(({ chromosome, chrom, from, to }, k) => {
    const room = (to - from) / (0.7 * size * chrom.length);
    const level = room < 1 && k % 2 === 0 ? y - 9 : y;
    return room < 0.5 ? [] : [label((from + to) / 2, level, chrom, { ...CENTER, fill: INK.fit, "font-size": size, ...look(chromosome) })];
  });
}

const genomeWindow = (chrom) => data.genome.find((window) => window.chrom === chrom);

function genomeFigure(array, ownEvents) {
  const { left, right, top, height, gap } = GENOME;
  const stretches = sideBySide(data.chromosomes, left, right)
    .map((stretch) => ({ ...stretch, ...trackIn(genomeWindow(stretch.chrom), array) }));
  const kinds = stretches.some(({ baf }) => baf.length) ? ["lrr", "baf"] : ["lrr"];
  const bottom = top + kinds.length * (height + gap) - gap;
  const drawing = canvas(WIDTH, bottom + 32, `Signals of ${array} over the whole genome`);
  const every = Math.ceil(stretches.reduce((sum, { lrr }) => sum + lrr.length, 1) / GENOME.mostDots);
  kinds.forEach((kind, row) => {
    const upper = top + row * (height + gap);
    const [low, high, marks] = kind === "lrr" ? [-1.5, 1, [-1, 0, 1]] : [0, 1, [0, 0.5, 1]];
    const place = scale(low, high, upper + height - 4, upper + 4);
    const y = (value) => place(clamp(value, low, high));
    const group = svg("g", { class: kind },
      label(0, 0, kind === "lrr" ? "Log R ratio" : "B allele frequency", { ...CENTER, ...STRONG, transform: `translate(14 ${upper + height / 2}) rotate(-90)` }),
      marks.map((value) => label(left - 5, y(value) + 4, String(value).replace("-", "−"), RIGHT)));
    stretches.forEach((stretch, k) => {
      const { x, from, to, chrom } = stretch;
      const here = ownEvents.filter((event) => event.chrom === chrom);
      const points = stretch[kind].filter((_, i) => i % every === 0);
      group.append(box(from, upper, to - from, height, k % 2 ? "#f1f3f6" : "#fff", RULE),
        ...here.filter((event) => event.reasons.length).map((event) => box(x(event.start) - 1, upper, x(event.end) - x(event.start) + 2, height,
          data.states[event.state].color, { opacity: 0.2 })),
        ...coloredDots(points, here, x, y, 1.5, 0.6));
      if (kind === "lrr") {
        const levels = stretch.fit.filter(([start, end, level]) => level != null && x(end) - x(start) >= 1);
        group.append(stroke(levels.map(([start, end, level]) => `M${x(start)} ${y(level)}H${x(end)}`).join(""), { stroke: INK.fit, "stroke-width": 1.4 }));
      }
    });
    drawing.append(group);
  });
  drawing.append(...chromosomeLabels(stretches, top - 6));
  drawing.append(legend(left, bottom + 18, stateKeys(new Set(ownEvents.map((event) => event.state)))));
  return { drawing, step: every * data.genome[0].step };
}

/** The bands within a view, named where there is room. */
function ideogram(view, x, top) {
  const bands = data.chromosomes.find(({ name }) => name === view.chrom)?.bands ?? [];
  return svg("g", { class: "bands" }, bands.filter(([start, end]) => start <= view.end && end >= view.start).map(([start, end, name, stain]) => {
    const [from, to] = [start, end].map((at) => x(clamp(at, view.start, view.end)));
    const dark = ["gpos75", "gpos100", "acen"].includes(stain);
    return svg("g", {}, tooltip(view.chrom + name), box(from, top, to - from, 13, STAINS[stain] ?? "#fff", { stroke: "#98a0aa", "stroke-width": 0.5 }),
      to - from > 5.4 * name.length && label((from + to) / 2, top + 10, name, { ...CENTER, "font-size": 9.5, fill: dark ? "#fff" : INK.fit }));
  }));
}
