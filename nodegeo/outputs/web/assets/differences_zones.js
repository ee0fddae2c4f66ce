// The views of a scenario that shade or mark its zones. Blue is better and red is worse, as in
// ColorBrewer's RdBu, which colour-blind readers can tell apart. Colours and limits are QGIS's.
// A view has a `caption` and `keys`, and may have `fill(row)`, `read(row)`, `dots`, `strokes` and `arrows`.
const LESS = "#2166ac", MORE = "#b2182b", UNCHANGED = "#fbfbfb", NOT_COMPARED = "#c4c8cc";
const ENDED = "#6b5b73", FLATTERED = "#ddd3e3", INK = "#111", HALO = "#ffe13d";
const signed = (value) => (value > 0 ? "+" : value < 0 ? "\u2212" : "") + number(Math.abs(value));
const fromTo = (before, by) => `${signed(by)}, from ${number(before)} to ${number(Math.max(0, before + by))}`;
const colourOf = (change) => (change > 0 ? MORE : LESS);
const lineKey = (colour, width, label, dashes = "none", under = "none") => swatch(26, 14,
  `<path d="M0 7H26" stroke="${under}" stroke-width="8"/><path d="M0 7H26" stroke="${colour}" stroke-width="${width}" stroke-dasharray="${dashes}"/>`, label);
const fillKey = (fill, label) => swatch(16, 12, `<rect width="16" height="12" fill="${fill}" stroke="#9aa4b0"/>`, label);
const ringKey = (colour, fill, label) => swatch(14, 14, `<circle cx="7" cy="7" r="5" stroke="${colour}" stroke-width="2" fill="${fill}"/>`, label);

// Classes that mirror each other about 0. `words` are for what is worse and for what is better.
// Only the sides that some zone is on have a key.
function classesOf(limits, { reds, blues }, words) {
  const used = new Set(), write = (limit) => limit.toLocaleString("en", { maximumSignificantDigits: 3 });
  const span = (at) => (at + 1 < limits.length ? `${write(limits[at])}\u2013${write(limits[at + 1])}` : `${write(limits[at])}+`);
  const side = (colours, word) => `<div class="classes"><b>${word}</b>${limits.map((_, at) => fillKey(colours[at], span(at))).join("")}</div>`;
  return {
    shade(harm) {
      const step = limits.filter((limit) => Math.abs(harm) >= limit).length;
      if (step) used.add(harm > 0);
      return step ? (harm > 0 ? reds : blues)[step - 1] : UNCHANGED;
    },
    keys: () => [used.has(true) && side(reds, words[0]), used.has(false) && side(blues, words[1]), fillKey(UNCHANGED, `under ${write(limits[0])}`)],
  };
}

// What else a scenario does to a zone.
function countedIn({ zones: figures, reason }, row) {
  const changes = { workers_change: "Workers", jobs_change: "Jobs", unmatched_workers_change: "Unmatched workers", unfilled_jobs_change: "Unfilled jobs" };
  const counts = { cut_off: "Cut off from their job", lost_job: "Left without a job", found_job: "Find a job" };
  // The reason is for what is left over, and not for the change in the commute.
  const hasMoreLeft = figures.unmatched_workers_change[row] >= 0.005 || figures.unfilled_jobs_change[row] >= 0.005;
  return [
    ...Object.entries(counts).map(([column, label]) => figures[column][row] && `${label}: ${number(figures[column][row])}`),
    ...Object.entries(changes).map(([column, label]) => figures[column][row] && `${label}: ${signed(figures[column][row])}`),
    hasMoreLeft && reason[row] && `Left over because: ${reason[row]}`,
  ];
}

// `level` is the column that changes, where it is not the commute of the same workers.
function commuteView({ scenario, palette }, column, level) {
  const figures = scenario.zones, change = figures[column], noise = figures[`${column}_noise`] ?? [];
  const keepsJobs = column.endsWith("keeping_jobs"), limits = scenario.limits[level ?? "commute"];
  const classes = classesOf(limits, palette, ["Longer by", "Shorter by"]);
  const hidesGain = scenario.hidesGain[keepsJobs ? "keeping" : "rematched"];
  // Where trips have ended, the shorter ones that remain are no gain.
  const losses = (keepsJobs ? ["cut_off"] : ["cut_off", "lost_job"]).map((key) => [figures[key], Math.max(0.5, largest(figures[key]) / 25)]);
  const hasEnded = (row) => !level && losses.some(([counts, least]) => counts[row] >= least);
  const fills = change.map((by, row) => {
    if (hasEnded(row) && (by === null || by <= -limits[0])) return ENDED;
    if (hasEnded(row) && by < limits[0] && losses.some(([counts, least]) => counts[row] >= 6 * least)) return ENDED;
    if (by === null) return NOT_COMPARED;
    if (Math.abs(by) <= (noise[row] ?? 0)) return UNCHANGED;
    return hidesGain && by <= -limits[0] ? FLATTERED : classes.shade(by);
  });
  const read = (row) => [
    change[row] === null ? "No commuters to compare" : `Change: ${signed(change[row])}${noise[row] ? ` \u00b1${number(noise[row])}` : ""} ${scenario.unit}`,
    [ENDED, FLATTERED].includes(fills[row]) && "This is no gain: trips have ended",
    level && change[row] !== null && `From ${number(figures[`${level}_base`][row])} to ${number(figures[level][row])}`,
    ...countedIn(scenario, row),
  ];
  // Those whom a mean leaves out are marked on its map.
  const marks = (level ? [] : keepsJobs ? [["cut_off", MORE, "cut off from their job"]] : [["lost_job", MORE, "left without a job"], ["found_job", LESS, "find a job"]])
    .filter(([key]) => largest(figures[key]) >= 0.5);
  const most = largest(marks.map(([key]) => largest(figures[key])));
  const what = `Change in ${(!level && scenario.gainUnit) || scenario.unit}${level || keepsJobs ? "" : " for those with a job before and after"}.`;
  return {
    fill: (row) => fills[row], read,
    dots: marks.flatMap(([key, fill]) => figures[key].flatMap((count, row) => (count >= Math.max(0.5, most / 25)
      ? [{ row, radius: 2.5 + 6 * Math.sqrt(count / most), fill, edge: INK }] : []))),
    caption: change.some(Boolean) || marks.length ? `${what.replace(",.", ".")}${noise.some(Boolean) ? " A change that could be chance is white." : ""}` : "No difference.",
    keys: [
      ...marks.map(([key, fill, label]) => ringKey(INK, fill, `${label}, up to ${number(largest(figures[key]))}`)), ...classes.keys(),
      ...[[ENDED, "trips from here have ended: no gain"], [FLATTERED, "shorter, but trips have ended: no gain"], [NOT_COMPARED, "no commuters to compare"]]
        .map(([fill, label]) => fills.includes(fill) && fillKey(fill, label)),
    ],
  };
}

// Of jobs in reach, or of riders: more is better.
function countView({ palette }, { base, change, limits, caption, noun }) {
  const classes = classesOf(limits, palette, ["Fewer by", "More by"]);
  const fills = change.map((by) => (by === null ? NOT_COMPARED : classes.shade(-by)));
  return {
    fill: (row) => fills[row], caption,
    read: (row) => [change[row] === null ? "Nothing to compare" : `${noun}: ${fromTo(base[row], change[row])}`],
    keys: [...classes.keys(), change.includes(null) && fillKey(NOT_COMPARED, "nothing to compare")],
  };
}

function residualView({ scenario }) {
  const columns = [scenario.zones.unmatched_workers_change, scenario.zones.unfilled_jobs_change], most = largest(columns.flat().map(Math.abs));
  return {
    read: (row) => countedIn(scenario, row),
    dots: columns.flatMap((changes, isHollow) => changes.flatMap((by, row) => (Math.abs(by) >= 0.05
      ? [{ row, radius: 3.5 + 11 * Math.sqrt(Math.abs(by) / most), fill: isHollow ? "#0000" : `${colourOf(by)}99`, edge: colourOf(by) }] : []))),
    caption: `Blue is fewer, red is more. The largest circle is ${number(most)}.`,
    keys: [ringKey("#777", "#aaa", "unmatched workers"), ringKey("#777", "none", "unfilled jobs")],
  };
}

// The views in which a scenario changes anything, by name, each with its title and what makes it.
function listZoneViews(given) {
  const { zones: figures, access, modes, leadsWith } = given.scenario;
  const differs = (column) => figures[column].some(Boolean);
  const counts = (...columns) => columns.some((column) => figures[column].some((by) => Math.abs(by) >= 0.5));
  const commute = (title, column, isShown, level) => (differs(column) || isShown) && [title, () => commuteView(given, column, level)];
  const count = (title, view) => view?.change.some(Boolean) && [title, () => countView(given, view)];
  const views = {
    keeping: commute("Commute, if all keep their job", "mean_cost_change_keeping_jobs", counts("cut_off")),
    rematched: commute("Commute, after re-matching", "mean_cost_change_same_workers", leadsWith === "rematched" || counts("lost_job", "found_job")),
    reach: count("Jobs in reach by transit", modes.reach),
    shift: count("Residents who go by transit", modes.shift),
    access: count("Access to jobs", access),
    residuals: counts("unmatched_workers_change", "unfilled_jobs_change") && ["Unmatched workers and unfilled jobs", () => residualView(given)],
    inward: commute("Commute of those who work there", "mean_cost_in_change", false, "mean_cost_in"),
    closure: given.data.hasLastWorker && commute("Commute of the last worker hired", "closure_cost_change", false, "closure_cost"),
  };
  return Object.fromEntries(Object.entries({ [leadsWith]: views[leadsWith], ...views }).filter(([, view]) => view));
}
