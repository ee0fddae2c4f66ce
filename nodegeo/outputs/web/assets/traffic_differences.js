// The views of what a scenario changes in the traffic. Red is more vehicles, more delay or slower.
const TRAFFIC_VIEWS = {
  volume: { source: "volume", title: "Vehicles, after re-matching", what: "vehicles", words: ["fewer", "more"] },
  delay: { source: "delay", title: "Delay, after re-matching", what: "hours of delay per km, for all vehicles", words: ["less", "more"] },
  speed: { source: "slowing", title: "Speed, after re-matching", what: "km/h, in the fuller direction", words: ["faster", "slower"] },
  diverted: { source: "keeping", title: "Vehicles, if everyone keeps their job", what: "vehicles", words: ["fewer", "more"] },
};

function trafficView({ source, what, words }, { traffic, caution }, period, decode) {
  const figures = unpackAll(traffic.figures), { row: rows, change, isDoubtful } = unpackAll(traffic.views[source]);
  const sizes = change.map(Math.abs), most = largest(sizes), width = (size) => 0.6 + 6.4 * (size / most) ** 0.7;
  const fromTo = (before, by) => `${signed(by)}, from ${number(before)} to ${number(Math.max(0, before + by))}`;

  function lines(at) {
    const row = rows[at], of = (name) => figures[name][row], doubt = of("volume_change_convergence");
    const speed = (name) => (of(name) === null ? "not open" : `${number(of(name))} km/h`);
    const details = source === "keeping" ? [`Vehicles on this line: ${fromTo(of("volume_base"), change[at])}`] : [
      ...streetLines(of("kind"), fromTo(of("volume_base"), of("volume_change")), fromTo(of("volume_base_both_ways"), of("volume_change_both_ways")), "Vehicles"),
      `Volume over capacity: from ${of("volume_to_capacity_base").toFixed(2)} to ${of("volume_to_capacity").toFixed(2)}`,
      `Speed: from ${speed("speed_base")} to ${speed("speed")}`,
      source === "delay" && `Hours of delay per km: ${signed(change[at])}`,
    ];
    return [traffic.names[of("name")], ...details, doubt && `Convergence: \u00b1${number(doubt)} vehicles`, isDoubtful[at] && "This change could be lack of convergence"];
  }

  const above = rows.map((row, at) => withTooltip(L.polyline(decode(traffic.lines[row]), {
    color: isDoubtful[at] ? traffic.doubtful : colourOf(change[at]), dashArray: isDoubtful[at] ? "2 4" : null, weight: width(sizes[at]), opacity: width(sizes[at]) < 1.2 ? 0.55 : 1,
  }), () => lines(at)));
  return {
    // Faint changes reach far, and would keep the map too far out to read the large ones.
    above, focus: above.filter((_, at) => sizes[at] >= most / 12),
    caption: `Change in ${what}, in ${period}: blue is ${words[0]}, red is ${words[1]}. Changes under ${number(sizes[0])} are left out. ${caution}`,
    keys: [
      ...[LESS, MORE].flatMap((colour, side) => samples(most).slice(-1).map((size) => lineKey(colour, width(size), `${number(size)} ${words[side]}`))),
      isDoubtful.some(Boolean) && lineKey(traffic.doubtful, 2, "could be lack of convergence", "2 4"),
    ],
  };
}
