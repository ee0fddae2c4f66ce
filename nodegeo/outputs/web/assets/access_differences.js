// The map of a scenario's change in access. Less is red, as a longer commute is.
function accessView(scenario, zones, drawZone) {
  const { base, change } = scenario.access;
  const percent = change.map((each, row) => (each === null ? null : each && (base[row] ? (100 * each) / base[row] : 100)));
  const limits = limitsOf(percent.map((each) => Math.min(each ?? 0, 100))), edges = [...limits.map((limit) => -limit).reverse(), ...limits];
  const shade = (each) => (each === null ? NO_VALUE : SHADES[4 - Math.sign(each) * limits.filter((limit) => Math.abs(each) >= limit).length]);
  return {
    below: percent.map((each, row) => withTooltip(drawZone(row, shade(each)), () => [zones.label[row],
      each === null ? "No access to compare" : `Jobs in reach: ${signed(change[row])}, from ${number(base[row])}`])),
    above: [],
    caption: "Change in the jobs in reach, the nearer counting more, in per cent: red is fewer, blue is more.",
    scale: [...SHADES].reverse().map((fill, at) => `<div style="background: linear-gradient(${fill} 11px, transparent 0)"><span>${at < 8 ? signed(edges[at]) : ""}</span></div>`),
    keys: [percent.includes(null) && boxKey(NO_VALUE, "no access to compare")],
  };
}
