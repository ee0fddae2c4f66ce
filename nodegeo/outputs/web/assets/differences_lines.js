// The views of a scenario that are lines: roads, transit and flows. On roads red is more or slower.
// A stroke has a packed `line`, a `name`, a `change`, its `colour` and `width`, and `read()`.
const TRAFFIC_VIEWS = {
  volume: { source: "volume", title: "Vehicles, after re-matching", what: "vehicles", words: ["fewer", "more"] },
  diverted: { source: "keeping", title: "Vehicles, if all keep their job", what: "vehicles", words: ["fewer", "more"] },
  delay: { source: "delay", title: "Delay, after re-matching", what: "hours of delay per km, for all vehicles", words: ["less", "more"] },
  speed: { source: "slowing", title: "Speed, after re-matching", what: "km/h, in the fuller direction", words: ["faster", "slower"] },
};

// How wide each of some changes is drawn, and the keys to that.
function widthsOf(changes, words = ["fewer", "more"], colour = colourOf) {
  const most = largest(changes.map(Math.abs)), width = (by) => 0.6 + 6.4 * (Math.abs(by) / most) ** 0.7;
  const sizes = samples(most).filter((_, at, all) => at === 0 || at === all.length - 1).reverse();
  const side = (sign) => sizes.map((size) => lineKey(colour(sign), width(size), `${number(size)} ${words[+(sign > 0)]}`));
  return { width, keys: [1, -1].filter((sign) => changes.some((by) => sign * by > 0)).flatMap(side) };
}

function trafficView({ scenario: { traffic, caution }, data: { period } }, { source, what, words }) {
  const figures = unpackAll(traffic.figures), { row: rows, change, isDoubtful } = unpackAll(traffic.views[source]);
  const { width, keys } = widthsOf(change, words);

  function read(at) {
    const of = (name) => figures[name][rows[at]], doubt = of("volume_change_convergence");
    const speed = (name) => (of(name) === null ? "not open" : `${number(of(name))} km/h`);
    const details = source === "keeping" ? [`Vehicles on this line: ${fromTo(of("volume_base"), change[at])}`] : [
      ...streetLines(of("kind"), fromTo(of("volume_base"), of("volume_change")), fromTo(of("volume_base_both_ways"), of("volume_change_both_ways")), "Vehicles"),
      `Volume over capacity: from ${of("volume_to_capacity_base").toFixed(2)} to ${of("volume_to_capacity").toFixed(2)}`,
      `Speed: from ${speed("speed_base")} to ${speed("speed")}`,
      source === "delay" && `Hours of delay per km: ${signed(change[at])}`,
    ];
    return [...details, doubt && `Convergence: \u00b1${number(doubt)} vehicles`, isDoubtful[at] && "This change could be lack of convergence"];
  }

  return {
    strokes: rows.map((row, at) => ({
      line: traffic.lines[row], name: traffic.names[figures.name[row]], change: change[at], width: width(change[at]),
      colour: isDoubtful[at] ? traffic.doubtful : colourOf(change[at]), read: () => read(at),
    })),
    caption: `Change in ${what}, in ${period}. Changes under ${number(Math.abs(change[0]))} are left out. ${caution}`,
    keys: [...keys, isDoubtful.some(Boolean) && lineKey(traffic.doubtful, 2, "too small to be sure of")],
  };
}

const beyondNoise = ({ zones }) => (zones.mean_cost_change_same_workers_noise.some(Boolean) ? " beyond noise" : "");

function loadView({ scenario, data: { period } }) {
  const { rows, least } = scenario.loads, { width, keys } = widthsOf(rows.map((row) => row[3]));
  return {
    strokes: rows.map(([line, name, before, change, kind, roadBefore, roadChange]) => ({
      line, name, change, colour: colourOf(change), width: width(change),
      read: () => streetLines(kind, fromTo(before, change), fromTo(roadBefore, roadChange)),
    })),
    caption: `Change in commuters${beyondNoise(scenario)}${least ? `, of ${number(least)} or more` : ""}. Each carriageway of a divided road has its own line. `
      + `${period ? "All who go to work, at any hour." : "No congestion."} ${scenario.caution}`,
    keys,
  };
}

// More riders are blue, as more access is.
function riderView({ caption, base, change, lines, names }) {
  const colour = (by) => colourOf(-by), { width, keys } = widthsOf(change, undefined, colour);
  const strokes = lines.map((line, at) => ({
    line, name: names[at], change: change[at], colour: colour(change[at]), width: width(change[at]), read: () => [`Riders: ${fromTo(base[at], change[at])}`],
  }));
  return { strokes: strokes.reverse(), caption, keys };
}

function flowView({ scenario, zones }) {
  const { rows, share } = scenario.flows, { width, keys } = widthsOf(rows.map((row) => row[3]));
  return {
    arrows: rows.map(([home, work, before, change]) => ({
      home, work, change, colour: colourOf(change), width: width(change),
      name: home === work ? `Within ${zones.label[home]}` : `From ${zones.label[home]}`,
      read: () => [home !== work && `To ${zones.label[work]}`, `Commuters: ${fromTo(before, change)}`],
    })),
    caption: `The largest changes${beyondNoise(scenario)}, from home to work: ${Math.floor(100 * share + 1e-6)}% of all change. A dot is within a zone.`,
    keys,
  };
}

function listLineViews(given) {
  const { modes, traffic, loads, flows } = given.scenario;
  const views = {
    riders: modes.riders && ["Riders from stop to stop", () => riderView(modes.riders)],
    ...Object.fromEntries(Object.entries(TRAFFIC_VIEWS).map(([name, view]) => [name, traffic?.views[view.source].row.text && [view.title, () => trafficView(given, view)]])),
    loads: loads.rows.length && ["Commuters on each road", () => loadView(given)],
    flows: flows.rows.length && ["Commuters from zone to zone", () => flowView(given)],
  };
  return Object.fromEntries(Object.entries(views).filter(([, view]) => view));
}
