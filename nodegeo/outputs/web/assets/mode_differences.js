// The views of what a scenario changes in transit and among the modes. Blue is more, as for access.
const MODE_TITLES = { reach: "Jobs in reach by transit", riders: "Riders from stop to stop", shift: "Residents who go by transit" };

function modeView(view, zones, drawZone, land, decode) {
  const { caption, base, change, lines, names } = view, most = largest(change.map((each) => Math.abs(each ?? 0)));
  const fromTo = (row) => `${signed(change[row])}, from ${number(base[row])} to ${number(base[row] + change[row])}`;
  if (lines) {
    const width = (each) => 0.8 + (9 * Math.abs(each)) / most, colour = (each) => colourOf(-each);
    return {
      below: land(), caption,
      above: lines.map((steps, row) => withTooltip(
        L.polyline(decode(steps), { color: colour(change[row]), weight: width(change[row]) }), () => [names[row], `Riders: ${fromTo(row)}`])),
      keys: [1, -1].flatMap((sign) => samples(most).slice(-1).map((size) => lineKey(colour(sign), width(size), signed(sign * size)))),
    };
  }
  const limits = limitsOf(change), edges = [...limits.map((limit) => -limit).reverse(), ...limits];
  const shade = (each) => (each === null ? NO_VALUE : SHADES[4 - Math.sign(each) * limits.filter((limit) => Math.abs(each) >= limit).length]);
  const brief = (size) => (size >= 1000 ? `${size / 1000}k` : size);
  return {
    below: change.map((each, row) => withTooltip(drawZone(row, shade(each)), () => [zones.label[row], each === null ? "Nothing to compare" : fromTo(row)])),
    above: [], caption, keys: [change.includes(null) && boxKey(NO_VALUE, "nothing to compare")],
    scale: [...SHADES].reverse().map((fill, at) => `<div style="background: linear-gradient(${fill} 11px, transparent 0)"><span>${at < 8 ? (edges[at] > 0 ? "+" : "\u2212") + brief(Math.abs(edges[at])) : ""}</span></div>`),
  };
}
