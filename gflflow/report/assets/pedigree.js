// A pedigree with each member's copy number in one region.

const SYMBOL = 14; // half the width of a square or circle
const GENERATION = 98;
const LANE = 6;
const NAME = { ...CENTER, "font-size": 10.5, stroke: "#fff", "stroke-width": 3, "paint-order": "stroke" };
const LINE = { stroke: INK.fit, "stroke-width": 1.1 };

function symbolOf(sex, size, attributes) {
  if (sex === MALE) return svg("rect", { x: -size, y: -size, width: 2 * size, height: 2 * size, ...attributes });
  if (sex === FEMALE) return svg("circle", { r: size * 1.07, ...attributes });
  const reach = size * 1.3;
  return svg("path", { d: `M0 ${-reach}L${reach} 0L0 ${reach}L${-reach} 0Z`, ...attributes });
}

const errorRing = (sex, size) => symbolOf(sex, size, { fill: "none", stroke: INK.alert, "stroke-width": 2.2 });
const UNTYPED = { fill: "#e9ecef", stroke: "#98a0aa", "stroke-dasharray": "3 2" };

/** Draw the family of a sample, and return its caption: empty if there is no family to draw. */
function drawPedigree(unit, region, withPrior, choose) {
  const focus = people.get(unit.subject);
  const family = focus ? connected(focus) : new Set();
  if (family.size < 2 || !region) {
    byId("pedigree-figure").replaceChildren();
    return "";
  }
  const genotypes = genotypesAt(region, withPrior);
  const symbol = ({ copies, uncertain }) => (copies == null ? "?" : `${copies}${uncertain ? "?" : ""}`);
  const state = (person) => (genotypes && person.unit
    ? stateOf(genotypes(person.unit).copies, expectedCopies(person.unit, region)) : null);
  const errors = new Map((errorsInRegion.get(region.region) ?? [])
    .filter((error) => error.genotypes !== (withPrior ? "without_prior" : "with_prior"))
    .map((error) => [error.child, error]));
  const members = family.size <= WHOLE_FAMILY ? family
    : excerpt(focus, (person) => state(person) != null || errors.has(person.person));
  const { nodes, matings, levels } = layOut(members, focus);

  const columns = largest(nodes.map((node) => node.x)) + 1;
  const longest = Math.min(16, largest(nodes.map((node) => node.person.person.length)));
  const pitch = clamp((WIDTH - 40) / columns, longest > 12 ? 86 : 48, Math.max(66, 14 + 6.5 * longest));
  const width = Math.max(760, columns * pitch + 40);
  const x = (column) => width / 2 + (column - (columns - 1) / 2) * pitch;
  const sibships = assignLanes(matings);
  const letters = Math.floor((pitch - 6) / 6.5);
  const secondLine = nodes.some((node) => node.person.person.length > letters) ? 11 : 0;
  const generation = GENERATION + secondLine + LANE * largest(sibships.map(({ lane }) => lane), 0);
  const y = (level) => 40 + level * generation;
  const height = y(levels - 1) + secondLine + 78;
  const drawing = canvas(width, height, `Pedigree ${focus.family} with copy numbers`);
  drawing.append(...drawDescent(sibships, x, y));

  for (const node of nodes) {
    const { person } = node;
    const key = state(person);
    const copies = person.unit && genotypes ? symbol(genotypes(person.unit)) : "";
    const error = errors.get(person.person);
    const deNovo = error?.kind === "de_novo";
    const look = person.unit ? { ...LINE, fill: key ? data.states[key].color : "#fff" } : UNTYPED;
    const name = wrap(person.person, letters);
    const dark = key === "absent" || key === "amplified";
    drawing.append(svg("g",
      {
        class: person.unit ? "person clickable" : "person",
        transform: `translate(${x(node.x)} ${y(node.level)})`,
        click: person.unit && (() => choose(person.unit)),
      },
      tooltip(person.person),
      !node.origin && person.parents.length > 0 && stroke(`M0 ${-SYMBOL}v-14`, { "stroke-dasharray": "1.5 2.5" }),
      symbolOf(person.sex, SYMBOL, look),
      error && svg("g", { class: "error" }, errorRing(person.sex, SYMBOL + 4)),
      label(0, 5, copies, { ...CENTER, class: "copies", "font-size": 14, fill: dark ? "#fff" : INK.fit }),
      name.map((text, i) => label(0, SYMBOL + 17 + 11 * i, text, { ...NAME, ...(person === focus && STRONG) })),
      error && label(0, SYMBOL + 17 + 11 * name.length, deNovo ? "de novo" : "error", { ...NAME, fill: INK.alert }),
      person === focus && stroke(`M${-SYMBOL - 15} ${SYMBOL + 6}l9 -9m-6 0h6v6`, { ...LINE, "stroke-width": 1.6 }),
    ));
  }

  const shown = nodes.map((node) => node.person);
  const keys = [
    [symbolOf(MALE, 5, { ...LINE, fill: "#fff" }), "Expected"],
    ...stateKeys(new Set(shown.map(state))),
    ...(shown.some((person) => !person.unit) ? [[symbolOf(MALE, 5, UNTYPED), "Not typed"]] : []),
    ...(shown.some((person) => errors.has(person.person)) ? [[errorRing(MALE, 5), "Not explained by inheritance"]] : []),
  ];
  const keysWidth = keys.reduce((sum, [, words]) => sum + 34 + 5.8 * words.length, -16);
  drawing.append(legend((width - keysWidth) / 2, height - 12, keys));
  present("pedigree-figure", drawing);

  return [
    `Pedigree ${focus.family}. Squares are males and circles females; the arrow is the chosen sample.`,
    genotypes ? `Numbers are copies at ${placeOf(region)}${withPrior ? "" : ", without the pedigree prior"}. A ? marks an uncertain call, or alone a no-call.`
      : "The copy numbers of this region were left out of the page; they are in genotypes.tsv.",
    shown.some((person) => !person.sex) && "Diamonds are of unknown sex.",
    shown.length < family.size && `Shown are the nearest ${shown.length} of ${commas(family.size)} members; click one to move on.`,
    shown.some((person) => person.father_failed || person.mother_failed)
      && "A dashed red line is a parent link that failed the SNP check.",
  ].filter(Boolean).join(" ");
}

/** Sibships whose bars would run into each other take different heights. */
function assignLanes(matings) {
  const sibships = matings.map((mating) => {
    const anchor = anchorOf(mating);
    // Descent must not line up with another couple's child, nor just miss one of their own.
    const under = (child) => child.level === mating.children[0].level && Math.abs(child.x - anchor.x) < 0.12;
    const [own, other] = [mating.children.find(under), matings.flatMap(({ children }) => children).find(under)];
    if (own) anchor.x = own.x;
    else if (other) anchor.x = other.x + (other.x < anchor.x ? 0.13 : -0.13);
    const ends = [anchor.x, ...mating.children.map((child) => child.x)];
    return { ...mating, anchor, level: mating.children[0].level, left: Math.min(...ends), right: Math.max(...ends) };
  });
  for (const sibship of sibships.sort((a, b) => a.left - b.left)) {
    const taken = sibships.filter(({ level, right }) => level === sibship.level && right > sibship.left - 0.15);
    sibship.lane = range(taken.length).find((lane) => taken.every((other) => other.lane !== lane));
  }
  return sibships;
}

function drawDescent(sibships, x, y) {
  const [couples, lines] = [[], []];
  for (const { children, anchor, level, lane, left, right } of sibships) {
    const [ax, ay] = [x(anchor.x), y(anchor.level)];
    const { near, far } = anchor;
    if (anchor.adjacent) {
      couples.push(stroke(`M${x(near.x)} ${ay}H${x(far.x)}`, LINE));
    } else if (far) {
      // Partners who are not neighbors are joined over the heads of those between them.
      const [fx, fy] = [x(far.x), y(far.level)];
      const lift = 34 + 3 * Math.min(6, Math.abs(far.x - near.x));
      const arc = fy === ay ? `C${ax} ${ay - lift} ${fx + Math.sign(ax - fx) * 20} ${fy - lift} ${fx} ${fy}`
        : `C${ax} ${ay - 60} ${fx + (ax < fx ? -70 : 70)} ${fy} ${fx} ${fy}`;
      couples.push(stroke(`M${x(near.x)} ${ay}H${ax}${arc}`, LINE));
    }
    const barY = y(level) - 36 - LANE * lane;
    const bar = `M${ax} ${ay}V${barY}M${x(left)} ${barY}H${x(right)}`;
    // A white casing shows that lines which cross do not join.
    const drops = children.map((child) => `M${x(child.x)} ${barY}V${y(level)}`).join("");
    lines.push(stroke(bar + drops, { stroke: "#fff", "stroke-width": 5 }), stroke(bar, { ...LINE, "stroke-linecap": "square" }));
    for (const child of children) {
      const failed = child.person.father_failed || child.person.mother_failed;
      const look = failed ? { stroke: INK.alert, "stroke-width": 1.8, "stroke-dasharray": "4 3" } : LINE;
      lines.push(stroke(`M${x(child.x)} ${barY}V${y(level)}`, look));
    }
  }
  return [...lines, ...couples];
}
