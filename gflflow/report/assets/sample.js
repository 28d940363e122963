// A sample's page, the same in its own file and in the cohort's report.

const RESEARCH_ONLY = "For research use only, not for diagnosis. Confirm any finding with a clinical test.";
const MOST_EVENT_PLOTS = 200;

const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
const swatch = (event) => html("span", { class: "swatch", style: `background:${data.states[event.state].color}` });
const caption = (...sentences) => html("p", { class: "caption" }, sentences.filter(Boolean).join(" "));
const factList = (facts) => html("dl", {}, facts.filter(([, value]) => value != null)
  .map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
// A line breaks between events, at the commas that are outside parentheses.
const iscnOf = (text) => html("code", { class: "iscn" }, text.split(/(?<=,)(?![^(]*\))/).map((term) => html("span", {}, term)));

/** The foot of every printed sheet. Each letter is escaped, so that a name stays text. */
function printedFoot(array) {
  const text = [...`${array} · For research use only`].map((letter) => `\\${letter.codePointAt(0).toString(16)} `).join("");
  const look = `font: 9px sans-serif; color: ${INK.axis}`;
  return html("style", {}, `@page { @bottom-left { content: "${text}"; ${look} } @bottom-right { content: counter(page) " of " counter(pages); ${look} } }`);
}

function drawSample(profile) {
  const { array, events: own, comparison } = profile;
  const [notable, other] = [true, false].map((wanted) => own.filter((event) => event.reasons.length > 0 === wanted));
  const plotted = new Set(own.slice(0, MOST_EVENT_PLOTS));
  const cards = (list) => list.filter((event) => plotted.has(event)).map((event) => eventCard(profile, event));
  const genome = genomeFigure(array, own);
  const section = (id, title, ...content) => html("section", { id: `sample-${id}` }, html("h2", {}, title), ...content);
  byId("sample").replaceChildren(html("div", {}, printedFoot(array),
    html("h1", {}, array, !profile.passed && html("span", { class: "badge" }, "Failed QC")),
    html("p", { class: "quiet" }, data.about.run),
    html("p", { class: "research" }, RESEARCH_ONLY),
    profile.notes.length > 0 && html("ul", { class: "warnings", id: "sample-notes" }, profile.notes.map((note) => html("li", {}, note))),
    html("div", { id: "sample-facts" }, Object.entries(profile.facts).map(([title, facts]) => html("div", {}, html("h3", {}, title), factList(facts)))),
    section("result", "Notable events",
      profile.iscn ? [html("p", {}, iscnOf(profile.iscn)), eventTable(notable)]
        : html("p", {}, `None${other.length ? `, among ${counted(other.length, "event")} in all` : ""}. `,
          "An array cannot see balanced rearrangements, nor changes between its markers."),
      data.about.caveats.length > 0 && html("ul", { class: "caption", id: "sample-caveats" }, data.about.caveats.map((text) => html("li", {}, text)))),
    comparison && section("comparison", `What differs from ${comparison.array}`, ...drawComparison(profile)),
    section("genome", "The whole genome", figureOf("genome", genome.drawing),
      caption("Dots are markers, colored within events, and lines are the means of segments. Notable events are shaded.",
        genome.step > 1 && `One marker in ${genome.step} is drawn.`)),
    notable.length > 0 && section("notable", "Each notable event", cards(notable)),
    other.length > 0 && section("other", `Other events (${commas(other.length)})`, eventTable(other), cards(other)),
    own.length > plotted.size && caption(`Only the first ${plotted.size} events are plotted. gflflow plot draws any other.`),
    profile.omitted > 0 && commandNote(`${counted(profile.omitted, "more call")} of this sample`, reportCommand(array)),
    profile.elsewhere.length > 0 && section("elsewhere", "Called for the subject, but not in this array", eventTable(profile.elsewhere)),
    own.length > 0 && section("chromosomes", "Each chromosome with an event", chromosomeFigures(profile)),
    html("p", { class: "research" }, `${array} · ${RESEARCH_ONLY}`)));
}

function eventTable(list) {
  const columns = [
    ["ISCN", (event) => event.iscn], ["Event", (event) => [swatch(event), event.what]], ["In the cohort", (event) => event.frequency],
    ["Inheritance", (event) => event.inheritance], ["Note", (event) => [...event.reasons, event.doubts].filter(Boolean).join("; ")],
  ].filter(([, cell]) => list.some(cell));
  return html("table", { class: "events" }, html("thead", {}, html("tr", {}, columns.map(([title]) => html("th", { scope: "col" }, title)))),
    html("tbody", {}, list.map((event) => html("tr", {}, columns.map(([, cell]) => html("td", {}, cell(event)))))));
}

/** An event's facts and its plot. Only a notable one is shown beside the parents or the parent line. */
function eventCard(profile, event, beside = event.reasons.length > 0) {
  const span = { chrom: event.chrom, start: event.low, end: event.high };
  const window = windowWith(profile.array, span);
  const others = beside ? profile.beside.filter(([array]) => window?.arrays.has(array)) : [];
  const panels = [{ array: profile.array, lines: [], events: profile.events },
    ...others.map(([array, relation]) => ({ array, lines: relation === array ? [] : [relation], events: [] }))];
  const quality = event.quality == null ? "" : `, quality ${Math.round(event.quality)}`;
  return html("div", { class: "event" },
    html("h3", {}, swatch(event), `${capitalized(event.what)} `, iscnOf(event.iscn)),
    factList([
      ["Notable", event.reasons.join("; ") || null], ["Place", placeOf(event)], ["Copies", event.copies],
      ["Evidence", event.n_markers == null ? null : counted(event.n_markers, "marker") + quality], ["In the cohort", event.frequency],
      ["Inheritance", event.inheritance ?? "not known"], ["Doubt", event.doubts], ["Genes", event.genes ?? "not looked up"],
    ]),
    window ? figureOf("event", signalFigure(window, panels, event, 84)) : commandNote("this signal", reportCommand(profile.array)));
}

function drawComparison(profile) {
  const { array, chosen, gone } = profile.comparison;
  const part = (title, list) => (list.length ? [html("h3", {}, title), eventTable(list)] : []);
  return [
    ...part(`In ${profile.array}, and weaker or absent in ${array}`, profile.comparison.new),
    ...part(`In ${array}, and weaker or absent in ${profile.array}`, gone),
    !profile.comparison.new.length && !gone.length && html("p", {}, "Nothing: the two have like signals at all of their events."),
    caption("The signals are compared at every event of either array.",
      !chosen && `${array} is the first other array with this genome. Name a parent line with gflflow report --parent-line.`),
    gone.slice(0, MOST_EVENT_PLOTS).map((event) => eventCard(profile, event, true)),
  ];
}

function chromosomeFigures({ array, events: own }) {
  return data.genome.filter(({ chrom }) => own.some((event) => event.chrom === chrom)).map((window) => {
    const lines = [counted(own.filter((event) => event.chrom === window.chrom).length, "event")];
    const panel = { array, title: `Chromosome ${window.chrom}`, lines, events: own };
    return figureOf(`chromosome-${window.chrom}`, signalFigure(window, [panel], null, 96));
  });
}
