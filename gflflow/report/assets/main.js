// Ties the tables and figures to the viewer and to the address.

const CALL_COLUMNS = ["sample", "qc", "chrom", "start", "end", "length", "type", "copy_number", "minor_copy_number", "aberrant_fraction",
  "n_markers", "quality", "mean_lrr", "inheritance", "origin", "finding", "flags", "genes", "unreliable"]
  .filter((name) => name !== "inheritance" || events.some((event) => event.inheritance !== "unknown"));
const REGION_COLUMNS = ["region", "chrom", "start", "end", "length", "type", "n_markers", "n_carriers", "n_genotyped",
  "frequency", "n_failed", "hwe_p", "batch_p", "flags", "catalog_id", "catalog_frequency", "n_errors", "n_errors_no_prior"]
  .filter((name) => name !== "n_failed" || failedArrays.size);
const PLACE_HINT = "Name, text, chr3 or 3:5000-9000";

const opener = (viewOf, block = "start") => (item) => {
  openView(viewOf(item));
  byId(block === "start" ? "viewer" : "viewer-title").scrollIntoView({ block });
};
// These spans have signals of their own, whatever calls lie inside.
const viewOfSpan = (row) => ({ unit: unitNamed.get(row.sample) ?? unitOfArray.get(row.sample), span: row });
const anyPlace = (name) => ({ choose: tables[name].length && "start" in tables[name][0] ? opener(viewOfPlace) : null });

// Columns that say nothing in this run would only push the metrics off the page.
const says = (name) => ({
  odd_dose: false,
  outlier: false,
  subject: tables.qc.some((row) => row.subject !== row.sample),
  batch: tables.qc.some((row) => row.batch !== tables.qc[0].batch),
  platform: tables.qc.some((row) => row.platform !== tables.qc[0].platform),
}[name] ?? true);
const qcColumns = [...new Set(["sample", "subject", "batch", "platform", "passed", "concern", "flags", ...Object.keys(data.tables.qc)])];

const callTable = new Table("calls", { names: CALL_COLUMNS, choose: opener(viewOfEvent, "nearest"), hint: PLACE_HINT, nothing: "No CNV was called." });
const tableOptions = {
  regions: { names: REGION_COLUMNS, choose: opener(viewOfRegion, "nearest"), hint: PLACE_HINT, nothing: "There are no regions." },
  qc: { names: qcColumns.filter(says), choose: (row) => openSample(row.sample), hint: "Search samples and concerns" },
  mosaic: { names: CALL_COLUMNS, choose: opener(viewOfEvent), hint: PLACE_HINT },
  homozygous: { names: ["sample", "what"], choose: opener(viewOfPlace) },
  mendel_errors: { names: Object.keys(data.tables.mendel_errors).filter((name) => name !== "region"), choose: opener(viewOfError), hint: PLACE_HINT },
  discordant: { names: CALL_COLUMNS, choose: opener(viewOfSpan) },
  disomy: { choose: opener(viewOfSpan) },
  recurrent: { choose: opener(viewOfPlace), nothing: "No carrier was found." },
  chromosomes: { names: ["sample", "what"], choose: opener(viewOfPlace) },
  shared_events: anyPlace("shared_events"),
  concordance: anyPlace("concordance"),
  relatedness: {},
};
for (const [name, options] of Object.entries(tableOptions)) {
  if (byId(`${name}-table`)) new Table(name, options);
}

drawQuality();
if (byId("dose-figure")) drawDoses();
if (byId("kinship-figure")) drawKinship();
new CohortMap(opener(viewOfEvent), openSample);
if (byId("association")) drawAssociation();
if (data.overlap.length) drawOverlap();

const tabs = [...document.querySelectorAll("[role=tab]")];
function showTab(name) {
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab.dataset.tab === name);
    byId(tab.getAttribute("aria-controls")).hidden = tab.dataset.tab !== name;
  }
}
for (const tab of tabs) {
  tab.addEventListener("click", () => {
    showTab(tab.dataset.tab);
    remember({ tab: tab === tabs[0] ? null : tab.dataset.tab, at: "calls" });
  });
}

// Links do not navigate by themselves, which would drop the rest of the address.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  event.preventDefault();
  const { page, sample, search } = link.dataset;
  const at = link.getAttribute("href").slice(1);
  if (page != null) openSample(page);
  else if (sample != null) opener(viewOfPlace)(link.dataset);
  else {
    showSample(null);
    if (search != null) showTab("calls");
    remember({ page: null, ...(at && { at }), ...(search != null && { tab: null, ...callTable.find(search) }) });
    byId(address.get("at") ?? "summary")?.scrollIntoView();
  }
});

onAddress((get) => {
  showTab(get("tab") === "regions" ? "regions" : "calls");
  const chosen = viewFromAddress(get);
  const view = chosen ?? (data.first && viewOfPlace(data.first));
  if (view) drawView(view);
  else byId("viewer").hidden = true;
  callTable.mark(view?.event);
  showSample(get("page"));
});
restoreView();
document.body.dataset.ready = "true";
