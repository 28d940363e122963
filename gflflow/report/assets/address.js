// The view is kept after the # of the page's address, so that reloading, Back and a link restore it.

const restorers = [];
let address = new URLSearchParams();
let lastChange = null;

/** `restore(get)` is called whenever the address is loaded. `get(key)` is null for a default. */
const onAddress = (restore) => restorers.push(restore);

/** Change the address, as a new step for Back or in place of the last. Returns whether it changed. */
function amend(changes, asNewStep = false) {
  const before = String(address);
  for (const [key, value] of Object.entries(changes)) {
    if (value == null || value === "") address.delete(key);
    else address.set(key, value);
  }
  if (String(address) === before) return false;
  try {
    history[asNewStep ? "pushState" : "replaceState"](null, "", `${location.href.split("#")[0]}#${address}`);
  } catch {
    // A page that is embedded as a data URL has no history. It works all the same.
  }
  return true;
}

/** Record a change of view. Changes of one `kind` in a row, as in typing, are one step for Back. */
function remember(changes, kind = null) {
  if (amend(changes, kind == null || kind !== lastChange)) lastChange = kind;
}

function restoreView() {
  const text = location.hash.slice(1);
  address = new URLSearchParams(text.includes("=") || !text ? text : { at: text });
  lastChange = null;
  for (const restore of restorers) restore((key) => address.get(key));
  const target = byId(address.get("at"));
  if (target && !address.has("page")) target.scrollIntoView();
  else scrollTo(0, 0);
}

history.scrollRestoration = "manual";
addEventListener("popstate", restoreView);

const PLACE = /^(.+):(\d+)-(\d+)$/;
const placeInAddress = ({ chrom, start, end }) => `${chrom}:${start}-${end}`;

function placeFromAddress(text) {
  const [, chrom, start, end] = text?.match(PLACE) ?? [];
  return data.chromosomes.some(({ name }) => name === chrom) || eventsOnChromosome.has(chrom)
    ? { chrom, start: +start, end: +end } : null;
}
