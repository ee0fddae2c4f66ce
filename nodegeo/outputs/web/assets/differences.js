// Draws what a scenario changes. Blue is less and red is more, as in ColorBrewer's RdBu, which
// colour-blind readers can tell apart. The edit is black on yellow.
const SHADES = ["#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#fbfbfb", "#fddbc7", "#f4a582", "#d6604d", "#b2182b"];
const LESS = SHADES[0], MORE = SHADES[8], NO_VALUE = "#c4c8cc", ENDED = "#6b5b73", INK = "#111", HALO = "#ffe13d";
const signed = (value) => (value > 0 ? "+" : value < 0 ? "\u2212" : "") + number(Math.abs(value));
const colourOf = (change) => (change > 0 ? MORE : LESS);
const withTooltip = (layer, lines) => layer.bindTooltip(() => textLines(lines()), { sticky: true });
const lineKey = (colour, width, label, dashes = "none", under = "none") => swatch(26, 14,
  `<path d="M0 7H26" stroke="${under}" stroke-width="8"/><path d="M0 7H26" stroke="${colour}" stroke-width="${width}" stroke-dasharray="${dashes}"/>`, label);
const boxKey = (fill, label) => swatch(14, 11, `<rect width="14" height="11" fill="${fill}" stroke="#9aa4b0"/>`, label);
const ringKey = (colour, fill, label) => swatch(14, 14, `<circle cx="7" cy="7" r="5" stroke="${colour}" stroke-width="2" fill="${fill}"/>`, label);

const ZONE_VIEWS = {
  keeping: ["Mean commute, if everyone keeps their job", "mean_cost_change_keeping_jobs"],
  rematched: ["Mean commute, after re-matching", "mean_cost_change_same_workers"],
  inward: ["Mean commute of those who work there", "mean_cost_in_change", "mean_cost_in"],
  closure: ["Closure cost", "closure_cost_change", "closure_cost"],
};
// Those whom a mean leaves out are marked on its map.
const MARKS = {
  mean_cost_change_keeping_jobs: [["cut_off", MORE, "Cut off from their job"]],
  mean_cost_change_same_workers: [["lost_job", MORE, "Left without a job"], ["found_job", LESS, "Find a job"]],
};
const TITLES = {
  ...MODE_TITLES,
  keeping: ZONE_VIEWS.keeping[0], rematched: ZONE_VIEWS.rematched[0], residuals: "Unmatched workers and unfilled jobs",
  ...Object.fromEntries(Object.entries(TRAFFIC_VIEWS).map(([view, { title }]) => [view, title])),
  loads: "Street loads", flows: "Flows", access: "Access to jobs", inward: ZONE_VIEWS.inward[0], closure: ZONE_VIEWS.closure[0],
};

// The views in which a scenario changes anything.
function viewsOf({ modes, zones, loads, flows, traffic, access }) {
  const changes = (...columns) => columns.some((column) => zones[column].some(Boolean));
  const whole = (...columns) => columns.some((column) => zones[column].some((change) => Math.abs(change) >= 0.5));
  const shown = { loads: loads.rows.length, flows: flows.rows.length, residuals: whole("unmatched_workers_change", "unfilled_jobs_change") };
  for (const [view, [, column]] of Object.entries(ZONE_VIEWS)) shown[view] = changes(column);
  for (const [view, { source }] of Object.entries(TRAFFIC_VIEWS)) shown[view] = traffic?.views[source].row.text;
  shown.access = access.change.some(Boolean);
  shown.keeping ||= whole("cut_off");
  shown.rematched ||= whole("lost_job", "found_job");
  const views = Object.keys(TITLES).filter((view) => shown[view] || view in modes);
  return views.length ? views : ["rematched"];
}

// Four limits that grow by about three times, the same for a scenario's two mean commutes.
function limitsOf(values) {
  const step = Math.floor(2 * Math.log10(Math.max(0.3, largest(values.map(Math.abs)) / 1.3)) + 0.05);
  return [3, 2, 1, 0].map((back) => +((step - back) % 2 ? 3 * 10 ** ((step - back - 1) / 2) : 10 ** ((step - back) / 2)).toPrecision(1));
}

function drawDifferences(map, data, index = 0, first = undefined, legend = undefined) {
  const scenario = data.scenarios[index], figures = scenario.zones, { unit } = scenario, decode = decoderFor(data.view);
  const zones = Object.fromEntries(Object.entries(data.zones).map(([key, own]) => [key, own.concat(scenario.newZones[key])]));
  const rows = zones.label.map((_, row) => row);
  const dot = Math.max(2, Math.min(7, Math.min(map.getSize().x, map.getSize().y) / Math.sqrt(rows.length) / 4));

  function zoneShape(row, fillColor) {
    return zones.outline[row].length
      ? L.polygon(zones.outline[row].map(decode), { color: "#aab2bb", weight: 0.4, fillColor, fillOpacity: 1 })
      : L.circleMarker(zones.centre[row], { radius: dot, color: "#7d8791", weight: 0.5, fillColor, fillOpacity: 1 });
  }
  const land = () => rows.filter((row) => zones.outline[row].length).map((row) => zoneShape(row, SHADES[4]).setStyle({ opacity: 0.4 }));
  const counted = (row) => Object.entries({
    workers_change: "Workers", jobs_change: "Jobs", unmatched_workers_change: "Unmatched workers", unfilled_jobs_change: "Unfilled jobs",
  }).map(([column, label]) => figures[column][row] && `${label}: ${signed(figures[column][row])}`).concat(
    // The reason is for what is left over, and not for the change in the commute.
    (figures.unmatched_workers_change[row] >= 0.005 || figures.unfilled_jobs_change[row] >= 0.005) && scenario.reason[row] && `Left over because: ${scenario.reason[row]}`,
    Object.values(MARKS).flat().map(([column, , label]) => figures[column][row] && `${label}: ${number(figures[column][row])}`));

  function zoneView([, column, level]) {
    const change = figures[column], noise = figures[`${column}_noise`] ?? [];
    const means = [...figures.mean_cost_change_same_workers, ...figures.mean_cost_change_keeping_jobs];
    const limits = limitsOf(column.startsWith("mean_cost_change") ? means : change);
    // Where trips have ended, the shorter ones that remain are no gain.
    const losses = (column === "mean_cost_change_keeping_jobs" ? ["cut_off"] : ["cut_off", "lost_job"])
      .map((counts) => [figures[counts], Math.max(0.5, largest(figures[counts]) / 25)]);
    const ended = (row) => losses.some(([counts, least]) => counts[row] >= least);
    const isFlattered = (row) => !level && ended(row) && (change[row] === null || change[row] <= -limits[0]);
    const shade = (row) => {
      if (isFlattered(row)) return ENDED;
      if (change[row] === null) return NO_VALUE;
      const size = Math.abs(change[row]) > (noise[row] ?? 0) ? limits.filter((limit) => Math.abs(change[row]) >= limit).length : 0;
      return SHADES[4 + Math.sign(change[row]) * size];
    };
    const lines = (row) => () => [
      zones.label[row],
      change[row] === null ? "No commuters to compare" : `Change: ${signed(change[row])}${noise[row] ? ` \u00b1${number(noise[row])}` : ""} ${unit}`,
      isFlattered(row) && "This is no gain: trips from here have ended",
      level && change[row] !== null && `From ${number(figures[`${level}_base`][row])} to ${number(figures[level][row])}`,
      ...counted(row),
    ];
    const marks = (MARKS[column] ?? []).filter(([counts]) => largest(figures[counts]) >= 0.5);
    const most = largest(marks.map(([counts]) => largest(figures[counts])));
    const edges = [...limits.map((limit) => -limit).reverse(), ...limits];
    return {
      below: rows.map((row) => withTooltip(zoneShape(row, shade(row)), lines(row))),
      above: marks.flatMap(([counts, fillColor]) => rows.filter((row) => figures[counts][row] >= Math.max(0.5, most / 25)).map((row) => withTooltip(
        L.circleMarker(zones.centre[row], { radius: 1 + dot * Math.sqrt(figures[counts][row] / most), color: INK, weight: 1.2, fillColor, fillOpacity: 1 }), lines(row)))),
      caption: change.some(Boolean) || marks.length ? `Change in ${(!level && scenario.gainUnit) || unit}${level ? "" : " for those with a job before and after"}: blue is shorter, red is longer.${noise.some(Boolean) ? " A change within its noise is white." : ""}` : "No difference.",
      scale: SHADES.map((fill, at) => `<div style="background: linear-gradient(${fill} 11px, transparent 0)"><span>${at < 8 ? (edges[at] > 0 ? "+" : "\u2212") + Math.abs(edges[at]) : ""}</span></div>`),
      keys: [rows.some(isFlattered) && boxKey(ENDED, "trips have ended: no gain"), change.includes(null) && boxKey(NO_VALUE, "no commuters to compare"), ...marks.map(([, fill, label]) => ringKey(INK, fill, label.toLowerCase()))],
    };
  }

  const beyondNoise = figures.mean_cost_change_same_workers_noise.some(Boolean) ? " beyond noise" : "";
  const widthKeys = (most, width) => [LESS, MORE].flatMap((colour) =>
    samples(most).slice(-1).map((value) => lineKey(colour, width(value), signed(colour === MORE ? value : -value))));

  function loadView() {
    const { rows: stretches, least } = scenario.loads, most = largest(stretches.map((row) => Math.abs(row[3])));
    const fromTo = (before, change) => `${signed(change)}, from ${number(before)} to ${number(Math.max(0, before + change))}`;
    const width = (change) => 0.6 + 6.4 * (Math.abs(change) / most) ** 0.7;
    return {
      below: land(),
      above: stretches.map(([steps, name, before, change, kind, roadBefore, roadChange]) => withTooltip(
        L.polyline(decode(steps), { color: colourOf(change), weight: width(change), opacity: width(change) < 1.2 ? 0.55 : 1 }),
        () => [name, ...streetLines(kind, fromTo(before, change), fromTo(roadBefore, roadChange))])),
      caption: `Change in commuters${beyondNoise}${least ? `, of ${number(least)} or more` : ""}. Each carriageway of a divided road has its own line. ${data.period ? `All who go to work, at any hour. ${scenario.caution}` : "No congestion."}`,
      keys: widthKeys(most, width),
    };
  }

  function flowView() {
    const { rows: flows, share } = scenario.flows, most = largest(flows.map((row) => Math.abs(row[3])));
    const width = (change) => Math.max(0.8, (7 * Math.abs(change)) / most);
    const shapes = flows.map(([home, work, before, change]) => {
      const style = { stroke: false, fillColor: colourOf(change), fillOpacity: 0.25 + (0.65 * Math.abs(change)) / most, smoothFactor: 0.2 };
      const shape = home === work ? L.circleMarker(zones.centre[home], { ...style, radius: 1.5 + width(change) }) : L.polygon([], style);
      return withTooltip(shape, () => [
        ...(home === work ? [`Within ${zones.label[home]}`] : [`From ${zones.label[home]}`, `To ${zones.label[work]}`]),
        `Commuters: ${signed(change)} (${number(before)} before, ${number(Math.max(0, before + change))} after)`]);
    });
    const reshape = () => flows.forEach(([home, work, , change], at) => home === work || shapes[at].setLatLngs(
      arrow(...[home, work].map((row) => map.project(zones.centre[row])), width(change), 0.35).map((point) => map.unproject(point))));
    return {
      below: land(), above: shapes, reshape, keys: widthKeys(most, width),
      caption: `The largest changes${beyondNoise}, from home to work: ${Math.floor(100 * share + 1e-6)}% of all change. A dot is within a zone.`,
    };
  }

  function residualView() {
    const columns = [figures.unmatched_workers_change, figures.unfilled_jobs_change], most = largest(columns.flat().map(Math.abs));
    const circles = columns.flatMap((changes, hollow) => rows.filter((row) => changes[row]).map((row) => withTooltip(
      L.circleMarker(zones.centre[row], { radius: 2 + 12 * Math.sqrt(Math.abs(changes[row]) / most), color: colourOf(changes[row]), weight: 1.5, fillOpacity: hollow ? 0 : 0.6 }),
      () => [zones.label[row], ...counted(row)])));
    return {
      below: land(), above: circles, caption: `Blue is fewer, red is more. The largest circle is ${number(most)}.`,
      keys: [ringKey("#777", "#aaa", "unmatched workers"), ringKey("#777", "none", "unfilled jobs")],
    };
  }

  // A short edit gets a ring, or it would be lost at the scale of a city.
  function editShapes(widest) {
    const halos = [], cores = [];
    for (const { kind, text, lines, points } of scenario.edits) {
      const line = L.polyline(lines.map(decode), { color: HALO, weight: lines.length > 300 ? 3 : widest, opacity: 0.9 });
      const ring = (place) => [L.circleMarker(place, { radius: 11, color: HALO, weight: 6, fill: false }), L.circleMarker(place, { radius: 11, color: INK, weight: 1.5, fill: false })];
      const box = line.getBounds(), places = [...points];
      if (box.isValid() && map.project(box.getNorthWest()).distanceTo(map.project(box.getSouthEast())) < 14) places.push(box.getCenter());
      halos.push(withTooltip(line, () => text));
      cores.push(L.polyline(line.getLatLngs(), { color: INK, weight: lines.length > 300 ? 0.7 : 2, dashArray: kind === "close" ? "2 5" : null, interactive: false }));
      halos.push(...places.flatMap(ring).map((shape) => withTooltip(shape, () => text)));
    }
    return { halos, cores };
  }
  const EDITS = { close: "closed", add: "added", toll: "toll changed", speed: "speed changed", direction: "direction changed", network: "street changed", lanes: "lanes changed", capacity: "capacity changed",
    add_line: "new line", close_route: "route closed", close_stop: "stop closed", headway: "headway changed", route_speed: "speed changed" };
  const editKeys = (plain) => [...new Set(scenario.edits.map(({ kind }) => (plain ? "the edit" : EDITS[kind] ?? "zones edited")))].map((label) =>
    lineKey(plain ? "none" : INK, 2, label, label === "closed" ? "2 4" : "none", HALO));

  const control = (position, content) => Object.assign(L.control({ position }), { onAdd: () => content }).addTo(map);
  const choice = element("select", "");
  choice.setAttribute("aria-label", "What the map shows");
  viewsOf(scenario).forEach((view) => choice.add(new Option(TITLES[view], view, false, view === first)));
  L.DomEvent.disableClickPropagation(choice);
  control("topleft", choice);
  if (!legend) control("bottomleft", (legend = element("div", "legend box")));
  map.getContainer().classList.add("differences");
  map.attributionControl.setPrefix(false);
  if (data.streets.main.length || data.streets.minor.length) map.attributionControl.addAttribution(CREDIT);
  const fit = (box) => map.fitBounds(box, { paddingTopLeft: [40, 64], paddingBottomRight: [40, 32], maxZoom: 16, animate: false });
  fit(data.view);

  const drawn = L.layerGroup().addTo(map), streets = [["minor", 0.14, 0.6], ["main", 0.28, 1.1]].map(([kind, opacity, weight]) =>
    L.polyline(data.streets[kind].map(decode), { color: "rgb(70 65 60)", opacity, weight, interactive: false }));
  let view;
  function show() {
    view = choice.value in scenario.modes ? modeView(scenario.modes[choice.value], zones, zoneShape, land, decode)
      : choice.value in ZONE_VIEWS ? zoneView(ZONE_VIEWS[choice.value])
      : choice.value === "access" ? accessView(scenario, zones, zoneShape)
      : choice.value in TRAFFIC_VIEWS ? { below: land(), ...trafficView(TRAFFIC_VIEWS[choice.value], scenario, data.period, decode) } : { loads: loadView, flows: flowView, residuals: residualView }[choice.value]();
    // On the map of loads, the edit must not hide the change on its own street.
    const plain = ["loads", "riders"].includes(choice.value) || choice.value in TRAFFIC_VIEWS, { halos, cores } = editShapes(plain ? 14 : 9);
    drawn.clearLayers();
    fit(plain ? L.featureGroup(view.focus ?? view.above).getBounds() : data.view);
    view.reshape?.();
    const upper = choice.value === "flows" ? [...view.above, ...halos, ...cores] : [...halos, ...(plain ? [] : cores), ...view.above];
    [...view.below, ...streets, ...upper].forEach((shape) => drawn.addLayer(shape));
    const markup = (name, parts) => Object.assign(element("div", name), { innerHTML: parts.filter(Boolean).join("") });
    legend.replaceChildren(element("p", "", view.caption), markup("scale", view.scale ?? []), markup("keys", [...view.keys, ...editKeys(plain)]));
  }
  map.on("zoomend", () => view.reshape?.());
  choice.addEventListener("change", show);
  show();
}

// Gives each scenario's section up to four maps, or six with traffic. Those far down the page wait until they are near.
function drawComparison(page, data) {
  let count = 0;
  page.querySelectorAll(".maps").forEach((holder, index) => viewsOf(data.scenarios[index]).slice(0, data.period ? 6 : 4 + 2 * ("riders" in data.scenarios[index].modes)).forEach((view) => {
    const figure = holder.appendChild(element("figure", "")), frame = element("div", "differences"), legend = element("figcaption", "legend");
    figure.dataset.scenario = holder.parentElement.querySelector("h2").textContent;
    figure.append(frame, legend);
    const draw = () => {
      if (frame.map) return;
      frame.map = L.map(frame, { preferCanvas: true, zoomSnap: 0.1, zoomControl: false, scrollWheelZoom: false, dragging: !L.Browser.mobile });
      L.control.zoom({ position: "topright" }).addTo(frame.map);
      L.control.scale().addTo(frame.map);
      drawDifferences(frame.map, data, index, view, legend);
    };
    if (++count <= 16) return draw();
    addEventListener("beforeprint", draw);
    new IntersectionObserver((seen) => seen.some((each) => each.isIntersecting) && draw(), { rootMargin: "800px" }).observe(frame);
  }));
}
