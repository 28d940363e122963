// The viewer: one sample at one place, with its relatives, the cohort and the pedigree.

const MAX_CARRIERS_OFFERED = 500;

const hasSignal = (event) => panelsAt(unitNamed.get(event.sample), spanOf(event)).length > 0;
const bestFirst = (a, b) => b.passed - a.passed || hasSignal(b) - hasSignal(a) || b.quality - a.quality || b.n_markers - a.n_markers;

// A view is a `unit` at a `span`, which is that of an `event`, a `region` or both.
const viewOfEvent = (event) => ({ unit: unitNamed.get(event.sample), span: spanOf(event), region: regionNamed.get(event.region), event });

function viewInRegion(unit, region) {
  const event = callIn(unit, region);
  return event ? viewOfEvent(event) : { unit, span: region, region };
}

function viewOfRegion(region) {
  const [best] = (eventsInRegion.get(region.region) ?? []).slice().sort(bestFirst);
  return best ? viewOfEvent(best) : viewInRegion(carriersOf(region)[0] ?? units[0], region);
}

function viewOfError(error) {
  const region = regionNamed.get(error.region);
  const unit = [error.child, error.father, error.mother].map((person) => people.get(person)?.unit).find(Boolean)
    ?? units.find(({ family }) => family === error.family) ?? units[0];
  return { ...(region ? viewInRegion(unit, region) : { unit, span: spanOf(error) }), withPrior: error.genotypes !== "without_prior" };
}

/** The call that best matches a row with a place and a sample or a subject. */
function viewOfPlace(row) {
  const span = { chrom: row.chrom, start: +row.start, end: +row.end };
  const own = unitNamed.get(row.sample) ?? unitOfArray.get(row.sample);
  const candidates = own ? [own] : unitsOfSubject.get(row.subject) ?? [];
  const mismatch = (event) => Math.abs(event.start - span.start) + Math.abs(event.end - span.end);
  const [event] = candidates.map((unit) => eventAt(unit, span)).filter(Boolean).sort((a, b) => mismatch(a) - mismatch(b));
  // A short call inside a disomy is not what was asked for.
  const drawn = own && event && mismatch(event) > (span.end - span.start) / 2 && panelsAt(own, span).length > 0;
  return event && !drawn ? viewOfEvent(event) : candidates.length && row.start != null ? { unit: candidates[0], span } : null;
}

function viewFromAddress(get) {
  const [unit, span, region] = [unitNamed.get(get("sample")), placeFromAddress(get("place")), regionNamed.get(get("region"))];
  if (!unit || !span) return null;
  const event = eventsOfUnit.get(unit.unit)?.find((own) => spanKey(own) === spanKey(span) && regionNamed.get(own.region) === region);
  return { ...(event ? viewOfEvent(event) : { unit, span, region }), withPrior: get("prior") !== "no" };
}

/** Show a view that the reader chose. Views of one `kind` in a row are one step for Back. */
function openView(view, kind = null) {
  if (!view) return;
  drawView(view);
  remember({
    sample: view.unit.unit, place: placeInAddress(view.event ?? view.span), region: view.region?.region,
    prior: view.withPrior === false ? "no" : null, at: "viewer",
  }, kind);
  callTable.reveal(view.event);
}

function drawView({ unit, span, region, event, withPrior = true }) {
  const genotypes = genotypesAt(region, withPrior);
  const move = (other, kind) => openView({ ...viewInRegion(other, region), withPrior }, kind);
  const copies = withPrior || !genotypes ? event && describeEvent(event) : `${describeGenotype(genotypes(unit))} without the pedigree prior`;
  byId("viewer").hidden = false;
  byId("viewer-title").replaceChildren([unit.unit, placeOf(event ?? span), copies].filter(Boolean).join(" · "),
    unit.passed ? "" : html("span", { class: "badge" }, "Failed QC"));
  byId("viewer-facts").textContent = factsOf(event, region, span).join(" · ");
  byId("signal-caption").textContent = drawSignals(unit, span, region, genotypes, withPrior);
  byId("cluster-caption").textContent = drawClusters(unit, region, move);
  const pedigree = drawPedigree(unit, region, withPrior, move);
  byId("pedigree-caption").textContent = pedigree;

  const priors = [[true, "as called"], [false, "without the pedigree prior"]];
  setControls("signal-controls", region && carrierMenu(unit, region, (other) => move(other, "carrier")),
    html("button", { click: () => openSample(unit.unit) }, "Sample's page"));
  setControls("pedigree-controls", pedigree && data.hasPrior
    && chooser("Pedigree genotypes", priors, withPrior, (choice) => openView({ unit, span, region, event, withPrior: choice })));
}

/** The region's carriers, and apart from them the failed samples that look like carriers. */
function carrierMenu(unit, region, choose) {
  const all = carriersOf(region);
  const genotypes = genotypesAt(region, true);
  const option = (other) => {
    const call = callIn(other, region);
    const copies = call && (call.aberrant_fraction != null || !genotypes) ? describeEvent(call) : describeGenotype(genotypes(other));
    return [other, `${other.unit} (${copies})`, other.passed ? "Carriers" : "Failed QC, not counted"];
  };
  const offered = all.filter((other, i) => i < MAX_CARRIERS_OFFERED || other === unit);
  const held = offered.filter((other) => other.passed).length;
  const options = [...(offered.includes(unit) ? [] : [[unit, "Choose one"]]), ...offered.map(option)];
  return offered.length > 0 && [chooser("Carrier", options, unit, choose),
    held < region.n_carriers && html("span", { class: "quiet" }, `The menu holds ${commas(held)} of ${commas(region.n_carriers)}.`)];
}

function factsOf(event, region, span) {
  return [
    sizeOf(event ?? span),
    event && counted(event.n_markers, "marker"),
    event?.quality != null && `quality ${Math.round(event.quality)}`,
    // XXY and X0 are told from the doses, and have no ratios.
    event?.lrr_llr != null && (event.lrr_llr || event.baf_llr) && `log-likelihood ratio ${event.lrr_llr.toFixed(1)} from LRR`
      + (event.baf_llr == null ? "" : `, ${event.baf_llr.toFixed(1)} from BAF`),
    event?.minor_copy_number != null && `haplotypes ${event.copy_number - event.minor_copy_number} + ${event.minor_copy_number}`,
    event?.origin === "germline" && "germline",
    event?.inheritance && event.inheritance !== "unknown"
      && (event.inheritance === "both" ? "from both parents" : event.inheritance.replace("_", " ")),
    event?.parent_of_origin && `on the ${event.parent_of_origin} allele`,
    event?.finding?.split("; ").filter((text) => text !== "de novo" || event.inheritance !== "de_novo").join(" · "),
    event?.flags && `flagged ${event.flags.replaceAll(";", " and ")}`,
    region && `${counted(region.n_carriers, "carrier")} of this region in ${commas(region.n_genotyped)} genotyped`
      + (region.n_failed ? `, not counting ${commas(region.n_failed)} that failed QC` : ""),
    region?.catalog_id && `catalog ${region.catalog_id}`,
    event?.genes && `genes ${event.genes.replaceAll(",", ", ")}`,
    event?.unreliable && "in a region listed as unreliable",
  ].filter(Boolean);
}

const windowOfUnit = (unit, span) => arraysOfUnit.get(unit.unit).map(({ sample }) => windowWith(sample, span)).find(Boolean);

/** The arrays of a sample and its relatives that the page holds at a span, each with its relation. */
function panelsAt(unit, span) {
  const window = windowOfUnit(unit, span);
  const nearest = panelsOfUnit.get(unit.unit) ?? arraysOfUnit.get(unit.unit).map(({ sample }) => [sample, ""]);
  return nearest.filter(([array]) => window?.arrays.has(array));
}

/** What a sample has at the place. In a region, that is the genotype that its pedigree shows. */
function copyLines(owner, span, region, genotypes, withPrior) {
  const call = region && callIn(owner, region);
  const event = call ?? eventAt(owner, span);
  if (!genotypes) return event ? [describeEvent(event).replace("copy-neutral ", ""), 2 * event.length < span.end - span.start && `over ${sizeOf(event)}`] : [];
  const fraction = withPrior && call?.aberrant_fraction != null ? ` in ${wholePercent(call.aberrant_fraction)}%` : "";
  return [describeGenotype(genotypes(owner)) + fraction, !call && event && `other event: ${sizeOf(event)}`];
}

/** Draw the signals, and return the caption. */
function drawSignals(unit, span, region, genotypes, withPrior) {
  const panels = panelsAt(unit, span).map(([array, relation]) => {
    const owner = unitOfArray.get(array);
    const lines = [relation !== array && relation, ...copyLines(owner, span, region, genotypes, withPrior), failedArrays.has(array) && "failed QC"];
    return { array, lines: lines.filter(Boolean), events: eventsOfUnit.get(owner.unit) ?? [] };
  });
  if (!panels.length) {
    byId("signal-figure").replaceChildren(commandNote("this signal", plotCommand(placeInAddress(span), unit.unit)));
    return "";
  }
  const window = windowOfUnit(unit, span);
  present("signal-figure", signalFigure(window, panels, span, panels.length > 4 ? 88 : 116));
  return [
    "Each marker's corrected LRR, and its BAF as it was read. Calls are shaded in the color of their copy number.",
    !withPrior && genotypes && "The copies on the left are those without the pedigree prior.",
    "Lines are the segmentation: mean LRR, and mean mirrored BAF of heterozygous markers.",
    window.step > 1 && `One marker in ${window.step} is drawn; gflflow plot draws them all.`,
  ].filter(Boolean).join(" ");
}

const profileOf = new Map(data.profiles.map((profile) => [profile.array, profile]));

/** Put the page of an array, or of a unit's first good array, in place of the report. */
function openSample(name) {
  const own = unitOfArray.has(name) ? [{ sample: name }] : arraysOfUnit.get(name);
  const { sample } = own.find(({ passed }) => passed) ?? own[0];
  remember({ page: sample });
  showSample(sample);
  scrollTo(0, 0);
}

function showSample(array) {
  const known = unitOfArray.has(array);
  byId("sample").hidden = byId("leave-sample").hidden = !known;
  document.querySelector("main").hidden = known;
  if (profileOf.has(array)) drawSample(profileOf.get(array));
  else byId("sample").replaceChildren(...(known ? [html("h1", {}, array), commandNote("this sample's page", reportCommand(array))] : []));
}
