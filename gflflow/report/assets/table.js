// A table that sorts, searches, filters, pages and saves, and only ever builds the rows in view.

const PAGE = 10;
const HEADINGS = new Map(Object.entries({
  chrom: "Chr", copy_number: "Copies", n_markers: "Markers", n_calls: "Calls", n_carriers: "Carriers",
  n_genotyped: "Genotyped", n_errors: "Mendelian errors", n_errors_no_prior: "Errors without prior",
  lrr_sd_corrected: "LRR SD, corrected", aberrant_fraction: "Cell fraction", catalog_id: "Catalog entry",
  genotypes: "Seen in genotypes", hwe_p: "Hardy-Weinberg p", ibs0: "IBS0", n_informative: "Informative SNPs", what: "Finding",
  qc: "QC", concern: "Concern", n_failed: "Failed QC", minor_copy_number: "Minor copies", roh_share: "Homozygous share",
  id: "ID", n: "n", se: "SE", p: "p", q: "q", n_affected: "Affected", n_unaffected: "Unaffected",
  x_copies: `${data.sexed[0]} copies`, y_copies: `${data.sexed[1]} copies`,
}));
// Columns of our own keywords, which read better with spaces. Users' text is never changed.
const KEYWORDS = new Set(["inheritance", "kind", "genotypes", "observed", "expected"]);
const NAMES = /^(samples?|trait|id|carriers|subject|patient|family|child|father|mother|batch|platform|region|chrom|locus|father_fits|mother_fits)(_[ab12])?$/;
const ANY_SCALE = new Set(["effect", "se", "p", "q"]);
const SENTENCES = new Set(["concern", "what"]);
const QUALITIES = [10, 20, 50];
const NUMERAL = /^-?\d+(\.\d+)?$/;
const collator = new Intl.Collator("en", { numeric: true });

function heading(name) {
  const words = name.replace(/^n_/, "no. of ").replaceAll("_", " ")
    .replace(/\b(lrr|baf|sd|llr|cn|loh|[ab]$)\b/g, (word) => word.toUpperCase());
  return HEADINGS.get(name) ?? words[0].toUpperCase() + words.slice(1);
}

function describeColumn(name, rows) {
  const values = rows.map((row) => row[name]).filter((value) => value != null && value !== "");
  const isNumber = (value) => typeof value === "number" || NUMERAL.test(value);
  const numeric = !NAMES.test(name) && values.every(isNumber);
  const size = numeric ? largest(values.map(Math.abs), 0) : 0;
  const whole = numeric && values.every((value) => Number.isInteger(+value));
  const digits = whole || size >= 1000 ? 0 : size >= 10 ? 1 : size >= 1 ? 2 : size >= 0.02 ? 3 : 4;
  const format = new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }).format;
  const text = (row) => {
    const value = row[name];
    if (value == null) return "";
    if (name === "length") return sizeOf(row);
    if (typeof value === "boolean") return value ? "yes" : "no";
    if (numeric && ANY_SCALE.has(name)) return Math.abs(value) < 0.001 ? (+value).toExponential(1) : String(+(+value).toPrecision(3));
    if (numeric) return format(+value);
    return KEYWORDS.has(name) ? value.replaceAll("_", " ") : value;
  };
  return { name, numeric, text, empty: values.length === 0 };
}

/** Tab-separated text. As in the run's own tables, an apostrophe keeps a spreadsheet from running a cell. */
function tsvOf(rows, names) {
  const cell = (value) => {
    const text = typeof value === "string" && !NUMERAL.test(value) ? value.replace(/^('*(\s*[=+\-@]|[\t\r]))/, "'$1") : String(value ?? "");
    return /[\t\r\n"]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return [names, ...rows.map((row) => names.map((name) => row[name]))].map((cells) => `${cells.map(cell).join("\t")}\n`).join("");
}

// The state of a table, as it is kept in the address. A `sort` that starts with a minus descends.
const UNTOUCHED = { search: "", sort: "", quality: "", passed: "", unflagged: "", page: "" };

class Table {
  constructor(name, { names, choose, hint = "Search", nothing = "No rows." }) {
    const rows = tables[name];
    Object.assign(this, { name, choose, rows, sorted: rows, matching: rows, state: UNTOUCHED });
    const container = byId(`${name}-table`);
    if (!rows.length) {
      container.append(html("p", { class: "quiet" }, nothing));
      return;
    }
    this.columns = (names ?? Object.keys(rows[0]).filter((key) => key !== "passed"))
      .map((key) => describeColumn(key, rows)).filter((column) => !column.empty);
    this.index = indexOf(rows, this.columns);
    this.inputs = { search: html("input", { type: "search", placeholder: hint, "aria-label": hint, input: () => this.change({ search: this.inputs.search.value }, "search") }) };
    this.count = html("span", { class: "count", "aria-live": "polite" });
    this.hint = html("p", { class: "hint", "aria-live": "polite" });
    const turn = (step, words) => html("button", { click: () => this.change({ page: String(this.page + step + 1) }, "page") }, words);
    this.previous = turn(-1, "Previous");
    this.next = turn(1, "Next");
    const save = () => saveFile(`${name}.tsv`, "text/tab-separated-values", tsvOf(this.matching, this.columns.map((column) => column.name)));
    this.headers = this.columns.map((column) => html("th", { scope: "col", class: column.numeric ? "number" : null },
      html("button", { click: () => this.change({ sort: this.state.sort === column.name ? `-${column.name}` : column.name }) }, heading(column.name))));
    this.body = html("tbody");
    container.append(
      html("div", { class: "controls" }, this.inputs.search, this.filters(), this.count, this.previous, this.next, html("button", { click: save }, "Save TSV")),
      html("div", { class: "scroll" }, html("table", {}, html("thead", {}, html("tr", {}, this.headers)), this.body)),
      this.hint,
    );
    onAddress((get) => this.apply(Object.fromEntries(Object.keys(UNTOUCHED).map((key) => [key, get(`${name}.${key}`) ?? ""]))));
  }

  /** The filters that would make a difference in this table. */
  filters() {
    const checkbox = (key, words) => {
      this.inputs[key] = html("input", { type: "checkbox", change: ({ target }) => this.change({ [key]: target.checked ? "yes" : "" }) });
      return html("label", {}, this.inputs[key], ` ${words}`);
    };
    if (this.rows.some((row) => row.quality != null)) {
      this.inputs.quality = html("select", { change: ({ target }) => this.change({ quality: target.value }, "quality") },
        html("option", { value: "" }, "any"), QUALITIES.map((least) => html("option", { value: least }, `≥ ${least}`)));
    }
    return [
      this.inputs.quality && html("label", {}, "Quality ", this.inputs.quality),
      this.rows.some((row) => row.passed === false) && checkbox("passed", "Passed QC"),
      this.rows.some((row) => row.flags) && checkbox("unflagged", "No flags"),
    ];
  }

  get page() {
    return clamp((parseInt(this.state.page, 10) || 1) - 1, 0, Math.max(0, Math.ceil(this.matching.length / PAGE) - 1));
  }

  inAddress() {
    return Object.fromEntries(Object.entries(this.state).map(([key, value]) => [`${this.name}.${key}`, value]));
  }

  change(changes, kind = null) {
    this.apply({ ...this.state, page: "", ...changes });
    remember({ ...this.inAddress(), at: byId(`${this.name}-table`).closest("section").id }, kind && `${this.name}.${kind}`);
  }

  /** Search with no filter, and return what the address should hold. */
  find(search) {
    this.apply({ ...UNTOUCHED, search });
    return this.inAddress();
  }

  apply(state) {
    const before = this.state;
    this.state = state;
    if (state.sort !== before.sort) this.sort();
    if (Object.keys(state).some((key) => key !== "page" && state[key] !== before[key])) this.filter();
    for (const [key, input] of Object.entries(this.inputs)) {
      if (input.type === "checkbox") input.checked = state[key] !== "";
      else if (input.value !== state[key]) input.value = state[key];
    }
    this.draw();
  }

  sort() {
    const sign = this.state.sort.startsWith("-") ? -1 : 1;
    const index = this.columns.findIndex(({ name }) => name === this.state.sort.replace(/^-/, ""));
    this.headers.forEach((header) => header.removeAttribute("aria-sort"));
    this.sorted = this.rows;
    if (index < 0) return;
    const { name, numeric } = this.columns[index];
    this.headers[index].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    // Collation is slow, so each distinct text is ranked once.
    const distinct = numeric ? [] : [...new Set(this.rows.map((row) => row[name]))].sort(collator.compare);
    const rank = new Map(distinct.map((value, i) => [value, i]));
    const key = (row) => (numeric ? +row[name] : rank.get(row[name]));
    this.sorted = this.rows.slice().sort((a, b) => (a[name] == null) - (b[name] == null) || sign * (key(a) - key(b))
      || (name === "chrom" ? a.start - b.start : 0));
  }

  filter() {
    const { search, quality, passed, unflagged } = this.state;
    const words = wordsOf(search).map((word) => parseWord(word, this.index));
    const found = this.sorted.filter((row) => words.every(({ test }) => test(row)));
    this.matching = found.filter((row) => !(quality && !(row.quality >= +quality)) && !(passed && row.passed === false) && !(unflagged && row.flags));
    this.hint.textContent = this.matching.length ? "" : found.length ? `The filters hide ${counted(found.length, "row")}.`
      : words.find(({ test }) => !this.rows.some(test))?.hint ?? "No row matches all of these words.";
  }

  mark(row) {
    this.chosen = row;
    if (this.body) this.draw();
  }

  /** Mark a row, and turn to its page. That is no step for Back. */
  reveal(row) {
    const index = this.matching.indexOf(row);
    if (index >= 0) this.state = { ...this.state, page: index < PAGE ? "" : String(Math.floor(index / PAGE) + 1) };
    this.mark(row);
    amend(this.inAddress());
  }

  draw() {
    const first = this.page * PAGE;
    const shown = this.matching.slice(first, first + PAGE);
    const focused = [...this.body.children].indexOf(document.activeElement);
    this.body.replaceChildren(...shown.map((row) => this.drawRow(row)));
    this.body.children[focused]?.focus({ preventScroll: true });
    this.count.textContent = shown.length
      ? `${commas(first + 1)}–${commas(first + shown.length)} of ${commas(this.matching.length)}` : "No matches";
    this.previous.disabled = first === 0;
    this.next.disabled = first + PAGE >= this.matching.length;
    this.previous.hidden = this.next.hidden = this.rows.length <= PAGE;
  }

  drawRow(row) {
    const pick = () => { this.mark(row); this.choose(row); };
    const keydown = (event) => event.key === "Enter" && pick();
    const cells = this.columns.map(({ name, numeric, text }) => html("td",
      { class: numeric ? "number" : SENTENCES.has(name) ? "sentence" : null, title: text(row).length > 30 ? text(row) : null },
      name === "type" && row.state && html("span", { class: "swatch", style: `background:${data.states[row.state].color}` }),
      text(row)));
    const kind = [row === this.chosen && "chosen", row.passed === false && "failed"].filter(Boolean).join(" ") || null;
    return html("tr", { class: kind, ...(this.choose && { tabindex: 0, click: pick, keydown }) }, cells);
  }
}
