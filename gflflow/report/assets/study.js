// The run's data, indexed.

const MALE = 1;
const FEMALE = 2;

/** Columns of values, as rows. */
function rowsOf(columns) {
  const names = Object.keys(columns);
  return range(names.length ? columns[names[0]].length : 0).map((i) => {
    const row = {};
    for (const name of names) row[name] = columns[name][i];
    return row;
  });
}

const tables = Object.fromEntries(Object.entries(data.tables).map(([name, columns]) => [name, rowsOf(columns)]));
const events = tables.calls.concat(tables.mosaic);
for (const row of events.concat(tables.regions, tables.discordant)) row.length = row.end - row.start + 1;

const units = rowsOf(data.units).map((unit, index) => ({ ...unit, index }));
const unitNamed = new Map(units.map((unit) => [unit.unit, unit]));
const arrays = rowsOf(data.arrays);
const unitOfArray = new Map(arrays.map(({ sample, unit }) => [sample, unitNamed.get(unit)]));
const arraysOfUnit = groupBy(arrays, (array) => array.unit);
const failedArrays = new Set(arrays.filter(({ passed }) => !passed).map(({ sample }) => sample));
const unitsOfSubject = groupBy(units, (unit) => unit.subject);
const regionNamed = new Map(tables.regions.map((region) => [region.region, region]));
for (const row of events.concat(tables.recurrent, tables.disomy, tables.discordant)) {
  row.passed = unitNamed.get(row.sample)?.passed ?? !failedArrays.has(row.sample);
  row.qc = row.passed ? null : "failed";
}
const eventsOnChromosome = groupBy(events, (event) => event.chrom);
const eventsOfUnit = groupBy(events, (event) => event.sample);
const eventsInRegion = groupBy(events, (event) => event.region);
const errorsInRegion = groupBy(tables.mendel_errors, (error) => error.region);
const panelsOfUnit = new Map(data.panels);

const callIn = (unit, region) => eventsOfUnit.get(unit.unit)?.find((event) => event.region === region.region);

/** A call together with its region: the span whose signal the page holds. */
function spanOf(event) {
  const region = regionNamed.get(event.region) ?? event;
  return { chrom: event.chrom, start: Math.min(event.start, region.start), end: Math.max(event.end, region.end) };
}

/** The call or mosaic event of a sample that best matches a span, if any overlaps it. */
function eventAt(unit, span) {
  const match = (event) => (Math.min(event.end, span.end) - Math.max(event.start, span.start) + 1)
    / (Math.max(event.end, span.end) - Math.min(event.start, span.start) + 1);
  return (eventsOfUnit.get(unit.unit) ?? []).filter((event) => overlaps(event, span))
    .sort((a, b) => match(b) - match(a))[0];
}

const people = new Map(rowsOf(data.pedigree).map((row) => [row.person, { ...row, children: [] }]));
for (const person of people.values()) {
  person.father = people.get(person.father);
  person.mother = people.get(person.mother);
  person.parents = [person.father, person.mother].filter(Boolean);
  for (const parent of person.parents) {
    parent.children.push(person);
    parent.sex = parent === person.father ? MALE : FEMALE;
  }
  // As in the Mendelian check, a sound normal sample stands for the person.
  const merit = (unit) => 2 * (unit.role !== "tumor") + unit.passed;
  person.unit = unitsOfSubject.get(person.person)?.slice().sort((a, b) => merit(b) - merit(a))[0];
}

const genotypeRuns = new Map();
let runStart = 0;
for (const { region, len } of rowsOf(data.genotypes.runs)) genotypeRuns.set(region, [runStart, runStart += len]);

const expectedCopies = (unit, region) => data.expected[region.linkage][unit.sex];

/** The genotypes that a region lists, by the index of their unit. Null if the page left them out. */
function listedAt(region, withPrior) {
  if (!genotypeRuns.has(region?.region)) return null;
  const [first, stop] = genotypeRuns.get(region.region);
  const { index, copy_number: called, copy_number_no_prior: unaided, uncertain } = data.genotypes.rows;
  return new Map(range(stop - first).map((i) => first + i)
    .map((i) => [index[i], withPrior ? { copies: called[i], uncertain: uncertain[i] } : { copies: unaided[i] }]));
}

/** A function from a sample to its `copies` in a region, which may be `uncertain`, or null for a no-call. */
function genotypesAt(region, withPrior) {
  const listed = listedAt(region, withPrior);
  return listed && ((unit) => listed.get(unit.index) ?? { copies: expectedCopies(unit, region) });
}

const describeGenotype = ({ copies, uncertain }) => (copies == null ? "no-call" : counted(copies, "copy", "copies") + (uncertain ? ", uncertain" : ""));

/** The samples with other copies than expected, as in carriers.py, and after them the like that failed QC. */
function carriersOf(region) {
  const listed = listedAt(region, true) ?? (eventsInRegion.get(region.region) ?? [])
    .map((call) => [unitNamed.get(call.sample).index, { copies: call.copy_number }]);
  const differ = [...listed].filter(([index, { copies }]) => expectedCopies(units[index], region) > 0 && stateOf(copies, expectedCopies(units[index], region)));
  return [...new Set(differ.map(([index]) => units[index]))].sort((a, b) => b.passed - a.passed);
}

/** The key in `data.states` of a copy number, or null for the expected one. */
function stateOf(copies, expected) {
  if (copies == null || expected == null || copies === expected) return null;
  if (copies < expected) return copies === 0 ? "absent" : "loss";
  return copies > expected + 1 ? "amplified" : "gain";
}

function describeEvent(event) {
  const copies = event.type === "cnloh" ? "copy-neutral LOH" : counted(event.copy_number, "copy", "copies");
  return event.aberrant_fraction == null ? copies : `${copies} in ${wholePercent(event.aberrant_fraction)}%`;
}
