// What a query in a table's search box means.

const BASES = { "": 1, bp: 1, k: 1e3, kb: 1e3, m: 1e6, mb: 1e6 };
const AMOUNT = String.raw`(\d[\d,]*(?:\.\d+)?)(bp|kb?|mb?|)`;
const SPAN_QUERY = new RegExp(`^(?:chr)?([^:]+):${AMOUNT}(?:(?:[-–_]|\\.\\.)${AMOUNT})?$`);
const SIZE_QUERY = new RegExp(`^([<>])=?${AMOUNT}$`);
const LIKE_A_PLACE = /:|^chr|^\d[\d,]*[-–]\d|^(\d+|x|y)[pq]\d/;
const PLACE_HELP = "Write a place as chr3 or 3:5,000-9,000.";

const chromosomeNames = new Set([...data.chromosomes.map(({ name }) => name), ...eventsOnChromosome.keys()]
  .map((name) => name.toLowerCase()));
const personNames = new Set([...arrays.map(({ sample }) => sample), ...units.flatMap(({ unit, subject }) => [unit, subject])]
  .map((name) => name.toLowerCase()));
const basesOf = (number, unit) => Math.round(number.replaceAll(",", "") * BASES[unit]);

/** The words of a query. Quotes keep words together, and a sample's name needs none. */
function wordsOf(query) {
  const text = query.trim().toLowerCase();
  if (personNames.has(text)) return [text];
  const joined = text.replace(/(\d|[km]b)\s*([-–]|\.\.)\s*(?=\d)/g, "$1$2").replace(/(?<=[:<>])\s+(?=\d)|(?<=\d)\s+(?=[km]b\b)/g, "")
    .replace(/de novo/g, "de_novo");
  return [...joined.matchAll(/"([^"]+)"|(\S+)/g)].map((match) => match[1] ?? match[2]);
}

/**
 * The `test` of rows that one word stands for, and a `hint` for when no row passes it.
 * `index` gives a row's `text` and its whole `names`, and tells whether any row `hasName`.
 */
function parseWord(word, index) {
  if (personNames.has(word) || index.hasName(word)) {
    return { test: (row) => index.names(row).includes(word), hint: `No row is of “${word}”. Add * for names that start so.` };
  }
  const holds = (row) => index.text(row).includes(word.replace(/\*$/, ""));
  const on = (chrom, low, high) => (row) => (row.chrom == null ? holds(row)
    : row.chrom.toLowerCase() === chrom && row.start <= high && row.end >= low);

  const [, sign, size, sizeUnit] = word.match(SIZE_QUERY) ?? [];
  if (sign) {
    const limit = basesOf(size, sizeUnit);
    const test = ({ start, end }) => start != null && (sign === ">" ? end - start + 1 >= limit : end - start + 1 <= limit);
    return { test, hint: "No row has that size." };
  }
  if (word.startsWith("chr") && chromosomeNames.has(word.slice(3))) {
    return { test: on(word.slice(3), 0, Infinity), hint: "No row is on that chromosome." };
  }
  const [, chrom, start, startUnit, end, endUnit] = word.match(SPAN_QUERY) ?? [];
  if (chromosomeNames.has(chrom)) {
    // In 3:1.5-2Mb, the unit is that of both ends.
    const shared = !startUnit && endUnit && basesOf(start, endUnit) <= basesOf(end, endUnit);
    const low = basesOf(start, shared ? endUnit : startUnit);
    const high = end ? basesOf(end, endUnit) : low;
    return low > high ? { test: () => false, hint: `“${word}” ends before it starts.` }
      : { test: on(chrom, low, high), hint: `No row overlaps ${placeOf({ chrom: chrom.toUpperCase(), start: low, end: high })}.` };
  }
  const missing = chrom ?? word.match(/^chr(\w{1,2})$/)?.[1];
  const hint = missing ? `This run has no chromosome ${missing}.`
    : LIKE_A_PLACE.test(word) ? `“${word}” is not understood as a place. ${PLACE_HELP}` : `No row holds “${word}”.`;
  return { test: holds, hint };
}

/** What `parseWord` needs to know of some rows. Each part is made when first asked for. */
function indexOf(rows, columns) {
  const cached = (make) => {
    const known = new Map();
    return (row) => known.get(row) ?? known.set(row, make(row)).get(row);
  };
  const worded = columns.filter((column) => !column.numeric);
  const named = worded.filter(({ name }) => (NAMES.test(name) && name !== "chrom") || name === "genes");
  const text = cached((row) => worded.map(({ name, text: shown }) => `${row[name] ?? ""}\n${row[name] === true ? name : ""}\n${shown(row)}`)
    .join("\n").toLowerCase().replaceAll("de novo", "de_novo"));
  const names = cached((row) => {
    const cells = named.map(({ name }) => row[name]).filter(Boolean);
    const subject = (unitNamed.get(row.sample) ?? unitOfArray.get(row.sample))?.subject;
    return [...cells, ...cells.flatMap((cell) => cell.split(/[,;]/)), subject ?? "", ...(arraysOfUnit.get(row.sample) ?? []).map(({ sample }) => sample)]
      .map((name) => name.toLowerCase());
  });
  const hasName = (word) => !/^\d+$/.test(word) && !word.includes(":") && rows.some((row) => text(row).includes(word) && names(row).includes(word));
  return { text, names, hasName };
}
