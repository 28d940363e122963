// Leads from a test, a ringed hit or a family's rare CNV to the viewer.

function openRegion(name, family) {
  const region = regionNamed.get(name);
  if (!region) return;
  const member = family != null && carriersOf(region).find((unit) => unit.family === family);
  openView(member ? viewInRegion(member, region) : viewOfRegion(region));
  byId(member ? "viewer" : "cluster-figure").scrollIntoView({ block: member ? "start" : "center" });
}

function drawAssociation() {
  const without = (table, ...names) => Object.keys(data.tables[table]).filter((name) => !names.includes(name));
  new Table("association", { names: without("association", "region"), choose: (row) => openRegion(row.region), nothing: "Nothing could be tested." });
  if (byId("segregation-table")) {
    new Table("segregation", { names: without("segregation", "chrom", "start", "end"), choose: (row) => openRegion(row.region, row.family) });
  }
  document.addEventListener("click", (event) => {
    const [link, ring] = [event.target.closest("[data-region]"), event.target.closest("[data-hit]")];
    if (!link && !ring) return;
    event.preventDefault();
    event.stopPropagation();
    if (link) openRegion(link.dataset.region, link.dataset.family);
    else openRegion(JSON.parse(ring.closest("figure").dataset.regions)[ring.dataset.hit]);
  }, { capture: true });
}
