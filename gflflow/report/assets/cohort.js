// The cohort along the genome: a row per sample, with a frequency track.

const MOST_NAMED_ROWS = 300;
const LONGEST_NAME = 28;
// In letters. The margin is as wide as the names need.
const nameWidth = (names, most) => largest(names.map((name) => [...shorten(name, most)].length), 0);
const FAMILY_WIDTH = nameWidth(units.map((unit) => unit.family).filter(Boolean), 14);
const MAP = {
  left: Math.max(150, 24 + 6.8 * nameWidth(units.map((unit) => unit.unit), LONGEST_NAME) + (FAMILY_WIDTH && 7 * Math.max(FAMILY_WIDTH + 5, 9))),
  right: WIDTH - 84, top: 46, tallest: 900, track: 84,
};
const BANDS = ["#7fb89a", "#2f7d5b"];

/** Events in fewer cells are paler, and so are those of a sample that failed QC. */
const opacityOf = (event) => (event.passed ? Math.max(0.3, Math.round(10 * (event.aberrant_fraction ?? 1)) / 10) : 0.3);

class CohortMap {
  constructor(choose, chooseSample) {
    Object.assign(this, { choose, chooseSample });
    const tooManyAtOnce = tables.calls.length > 20_000;
    this.usual = tooManyAtOnce || data.chromosomes.length === 1 ? data.chromosomes[0] : null;
    this.frequency = groupBy(rowsOf(data.frequency), (bar) => bar.chrom);
    const families = [...groupBy(units, (unit) => unit.family)].filter(([name]) => name != null)
      .map(([name, rows]) => ({ key: `family ${name}`, text: `${name} (${rows.length})`, rows }));
    // A large cohort is also offered in parts that are small enough to name every sample.
    const parts = range(units.length > MOST_NAMED_ROWS ? Math.ceil(units.length / 100) : 0).map((k) => {
      const rows = units.slice(100 * k, 100 * (k + 1));
      return { key: `part ${k + 1}`, text: `${rows[0].unit} to ${rows.at(-1).unit}`, rows };
    });
    this.groups = [...parts, ...(families.length > 1 ? families : [])];
    onAddress((get) => {
      const chromosome = get("map") === "all" ? null : data.chromosomes.find(({ name }) => `chr${name}` === get("map")) ?? this.usual;
      const zoom = placeFromAddress(get("map.zoom"));
      const state = { chromosome, zoom: zoom && zoom.chrom === chromosome?.name ? zoom : null, group: this.groups.find(({ key }) => key === get("map.group")) ?? null };
      if (Object.entries(state).some(([key, value]) => this[key] !== value)) Object.assign(this, state).draw();
    });
  }

  set(changes) {
    const { chromosome, zoom, group } = Object.assign(this, changes);
    this.draw();
    const map = chromosome === this.usual ? null : chromosome ? `chr${chromosome.name}` : "all";
    remember({ map, "map.zoom": zoom && placeInAddress(zoom), "map.group": group?.key, at: "cohort" });
  }

  drawControls() {
    const chromosomes = data.chromosomes.map((chromosome) => [chromosome, chromosome.name]);
    const groups = this.groups.map((group) => [group, group.text]);
    setControls("cohort-controls",
      chooser("Chromosome", [[null, "All"], ...chromosomes], this.chromosome, (chromosome) => this.set({ chromosome, zoom: null })),
      groups.length > 0 && chooser("Group", [[null, "All"], ...groups], this.group, (group) => this.set({ group })),
      this.zoom && html("button", { click: () => this.set({ zoom: null }) }, "Whole chromosome"),
      (this.group?.rows ?? units).length > MOST_NAMED_ROWS && html("span", { class: "quiet" }, "Point at a row, or choose a group, to see names."));
  }

  draw() {
    this.drawControls();
    const rows = this.group?.rows ?? units;
    const pitch = rows.length <= 30 ? 18 : rows.length <= MOST_NAMED_ROWS ? 10 : Math.min(3, MAP.tallest / rows.length);
    const rowTop = new Map(rows.map((unit, i) => [unit.unit, MAP.top + i * pitch]));
    const bottom = MAP.top + rows.length * pitch;
    const stretches = sideBySide(this.chromosome ? [this.chromosome] : data.chromosomes, MAP.left, MAP.right, this.zoom);
    const drawing = canvas(WIDTH, bottom + MAP.track + 62, "Calls of each sample along the genome");

    const marks = stretches.flatMap((stretch) => (eventsOnChromosome.get(stretch.chrom) ?? [])
      .filter((call) => rowTop.has(call.sample) && overlaps(call, stretch))
      .map((call) => {
        const width = Math.max(rows.length > 500 ? 1.5 : 3, stretch.x(call.end) - stretch.x(call.start));
        const left = (stretch.x(call.start) + stretch.x(call.end) - width) / 2;
        return { call, left, width, top: rowTop.get(call.sample) };
      }));
    this.drawRows(drawing, rows, pitch, marks);
    this.drawGenome(drawing, stretches, bottom);
    const inset = pitch > 5 ? 1 : 0;
    const height = Math.max(1, pitch - 2 * inset);
    // Narrow calls go on top of wide ones, and marks that fall on the same pixels are drawn once.
    const layers = [marks.filter(({ width }) => width > 6), marks.filter(({ width }) => width <= 6)]
      .flatMap((layer) => [...groupBy(layer, ({ call }) => `${call.state} ${opacityOf(call)}`).values()]);
    for (const members of layers) {
      const [{ call }] = members;
      const outlines = members.map(({ left, top, width }) => {
        const [x, y, w] = [left, top + inset, width].map((value) => value.toFixed(inset));
        return `M${x} ${y}h${w}v${height}h-${w}z`;
      });
      drawing.append(svg("path", { class: "calls", d: [...new Set(outlines)].join(""), fill: data.states[call.state].color, opacity: opacityOf(call) }));
    }
    const partial = marks.filter(({ call }) => call.aberrant_fraction != null && wholePercent(call.aberrant_fraction) < 100);
    if (pitch >= 10) drawing.append(this.fractions(partial, pitch));
    drawing.append(legend(MAP.left, 9, [...stateKeys(new Set(marks.map(({ call }) => call.state))),
      ...(partial.length ? [[box(-5, -5, 10, 10, INK.marker, { opacity: 0.3 }), "Paler in fewer cells"]] : [])]));
    this.drawFrequency(drawing, stretches, bottom + 16);
    this.listen(drawing, stretches, rows, marks, pitch, bottom);
    present("cohort-figure", drawing);
  }

  /** The share of cells in each event, or beside a long one that is drawn narrow. The widest have first choice. */
  fractions(marks, pitch) {
    const size = pitch > 10 ? 10 : 8.5;
    const taken = new Map();
    return svg("g", {}, marks.filter(({ call, width }) => call.length >= 2e6 || width > 6).sort((a, b) => b.width - a.width).map(({ call, left, width, top }) => {
      const inside = width >= 2.2 * size;
      const x = inside ? left + width / 2 : left - 1.3 * size;
      const others = taken.get(top) ?? taken.set(top, []).get(top);
      const outline = box(left, top + 0.5, width, pitch - 1, "none", { stroke: data.states[call.state].dots });
      if (x < MAP.left + size || others.some(([from, to]) => x + 1.3 * size > from && x - 1.3 * size < to)) return outline;
      others.push([Math.min(left, x - 1.3 * size), left + width]);
      const dark = inside && ["absent", "amplified"].includes(call.state) && opacityOf(call) > 0.6;
      return svg("g", {}, outline, label(x, top + pitch / 2 + 3, `${wholePercent(call.aberrant_fraction)}%`,
        { ...CENTER, class: "fraction", "font-size": size, fill: dark ? "#fff" : INK.fit }));
    }));
  }

  drawRows(drawing, rows, pitch, marks) {
    const counts = groupBy(marks, (mark) => mark.call.sample);
    const whole = !this.chromosome;
    const countOf = (unit) => (whole ? unit.n_calls : counts.get(unit.unit)?.length ?? 0);
    const most = largest(rows.map(countOf), 1);
    const named = pitch >= 10;
    const groups = groupBy(rows, (unit) => unit.family);
    let top = MAP.top;
    [...groups].forEach(([family, members], index) => {
      const height = members.length * pitch;
      if (height >= 3) drawing.append(box(MAP.left, top, MAP.right - MAP.left, height, index % 2 ? "#f1f3f6" : "#fff"));
      const name = family ?? (groups.size > 1 || !named ? "Unrelated" : null);
      if (name != null && height >= 10) {
        const text = `${shorten(name, 14)} (${commas(members.length)})`;
        drawing.append(svg("g", {}, tooltip(name), named
          ? label(0, top + Math.min(12, height - 1), family == null ? name : text, STRONG)
          : label(MAP.left - 8, top + height / 2 + 4, text, { ...RIGHT, fill: INK.fit })));
      }
      const bars = members.map((unit, i) => {
        const y = top + i * pitch;
        if (named) {
          const look = {
            ...RIGHT, "font-size": pitch > 10 ? 11.5 : 9, fill: unit.passed ? INK.axis : INK.alert,
            class: "name clickable", click: () => this.chooseSample(unit.unit),
          };
          const text = shorten(unit.unit, LONGEST_NAME) + (unit.passed ? "" : " ×");
          drawing.append(label(MAP.left - 8, y + pitch / 2 + 3.5, text, look));
        }
        const length = ((countOf(unit) / most) * 62).toFixed(1);
        return `M${MAP.right + 10} ${y + 0.1 * pitch}h${length}v${Math.max(0.8 * pitch, 0.6)}h-${length}z`;
      });
      drawing.append(svg("path", { d: bars.join(""), fill: BANDS[index % 2] }));
      top += height;
    });
    drawing.append(
      label(MAP.right + 41, MAP.top - 22, "Calls", CENTER),
      stroke(`M${MAP.right + 10} ${MAP.top - 5}v3h62v-3`),
      label(MAP.right + 10, MAP.top - 8, "0", CENTER), label(MAP.right + 72, MAP.top - 8, commas(most), CENTER),
    );
  }

  drawGenome(drawing, stretches, bottom) {
    const hatch = { id: "hatch", width: 4, height: 4, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
    drawing.append(svg("pattern", hatch, box(0, 0, 1, 4, "#cfd4db")));
    for (const { chromosome, from, to, x } of stretches) {
      for (const [start, end] of chromosome.gaps) {
        drawing.append(box(x(start), MAP.top, x(end) - x(start), bottom - MAP.top, "url(#hatch)"));
      }
      drawing.append(box(from, MAP.top, to - from, bottom - MAP.top, "none", { stroke: "#b9c0c9" }));
    }
    const clickable = (chromosome) => ({ class: "clickable", click: () => this.set({ chromosome }) });
    if (!this.chromosome) drawing.append(...chromosomeLabels(stretches, MAP.top - 6, clickable));
  }

  drawFrequency(drawing, stretches, top) {
    const total = units.filter((unit) => unit.passed).length || 1;
    const bars = stretches.flatMap((stretch) => (this.frequency.get(stretch.chrom) ?? [])
      .filter((bar) => overlaps(bar, stretch)).map((bar) => ({ ...bar, x: stretch.x })));
    const share = (bar) => Math.min(100, (100 * bar.count) / total);
    const highest = Number(largest(bars.map(share), 100 / total).toPrecision(2));
    const [middle, reach] = [top + MAP.track / 2, MAP.track / 2];
    const byType = groupBy(bars, (bar) => bar.type);
    for (const [type, sign] of [["gain", -1], ["loss", 1], ["cnloh", 1]]) {
      const outlines = (byType.get(type) ?? []).map((bar) => {
        const width = Math.max(2, bar.x(bar.end) - bar.x(bar.start));
        const left = (bar.x(bar.start) + bar.x(bar.end) - width) / 2;
        const height = sign * Math.max(0.7, (reach * share(bar)) / highest);
        return `M${left.toFixed(1)} ${middle}h${width.toFixed(1)}v${height.toFixed(1)}h-${width.toFixed(1)}z`;
      });
      const look = { class: `frequency ${type}`, fill: data.states[type].color, opacity: type === "cnloh" ? 0.7 : 1 };
      drawing.append(svg("path", { d: [...new Set(outlines)].join(""), ...look }));
    }
    drawing.append(
      stroke(`M${MAP.left} ${middle}H${MAP.right}M${MAP.left - 3} ${top}h3v${MAP.track}h-3`),
      label(MAP.left - 7, top + 4, `${highest}%`, RIGHT), label(MAP.left - 7, middle + 4, "0", RIGHT),
      label(MAP.left - 7, top + MAP.track + 4, `${highest}%`, RIGHT), label(0, middle + 4, "Frequency", STRONG),
      label(MAP.right + 10, middle - 16, "Gain"), label(MAP.right + 10, middle + 24, byType.has("cnloh") ? "Loss, LOH" : "Loss"),
    );
    const [{ x, start, end, chrom }] = stretches;
    const base = top + MAP.track + 8;
    drawing.append(this.chromosome ? positionAxis(x, start, end, base, 10, `Position on chromosome ${chrom} (Mb)`)
      : label((MAP.left + MAP.right) / 2, base + 14, "Chromosomes, from first to last marker", CENTER));
  }

  listen(drawing, stretches, rows, marks, pitch, bottom) {
    const pointOf = (event) => pointerIn(drawing, event);
    const nearest = ({ x, y }) => {
      let [best, least] = [null, 4];
      for (const mark of marks) {
        const distance = Math.max(mark.left - x, x - mark.left - mark.width, 0) + Math.max(mark.top - y, y - mark.top - pitch, 0);
        if (distance < least) [best, least] = [mark.call, distance];
      }
      return best;
    };
    const tip = tooltip("");
    const brush = box(0, MAP.top, 0, bottom - MAP.top, INK.fit, { opacity: 0.12 });
    let origin = null;
    const surface = box(MAP.left, MAP.top, MAP.right - MAP.left, bottom - MAP.top, "#fff", {
      class: "surface",
      opacity: 0,
      pointerdown: (event) => {
        origin = pointOf(event).x;
        surface.setPointerCapture(event.pointerId);
      },
      pointermove: (event) => {
        const point = pointOf(event);
        if (origin != null) furnish(brush, { x: Math.min(origin, point.x), width: Math.abs(point.x - origin) }, []);
        const call = nearest(point);
        surface.style.cursor = call ? "pointer" : "crosshair";
        tip.textContent = call ? `${call.sample}: ${describeEvent(call)}, ${placeOf(call)}${call.passed ? "" : ", failed QC"}`
          : rows[Math.floor((point.y - MAP.top) / pitch)]?.unit ?? "";
      },
      pointerup: (event) => {
        if (origin == null) return;
        const point = pointOf(event);
        const [left, right] = [Math.min(origin, point.x), Math.max(origin, point.x)];
        origin = null;
        brush.setAttribute("width", 0);
        if (right - left > 5) this.zoomTo(stretches, left, right);
        else if (nearest(point)) this.choose(nearest(point));
      },
    });
    surface.append(tip);
    drawing.append(brush, surface);
  }

  zoomTo(stretches, left, right) {
    const middle = clamp((left + right) / 2, MAP.left, MAP.right);
    const { chromosome, from, to, start, end } = stretches.findLast((stretch) => stretch.from <= middle);
    const base = (x) => Math.round(scale(from, to, start, end)(clamp(x, from, to)));
    this.set({ chromosome, zoom: { chrom: chromosome.name, start: base(left), end: Math.max(base(right), base(left) + 100) } });
  }
}
