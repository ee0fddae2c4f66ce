// The symbols of the flow map: arrows, circles and names. Each painter returns what it drew, for
// tooltips, and its legend.
const INKS = {
  flow: [[108, 150, 196], [14, 50, 98]], inward: [[236, 140, 66], [186, 66, 0]],
  unmatched: "#c2186b", unfilled: "#00806e", within: "#17457a",
};
const BEND = 0.35;

// Width is in proportion to the flow, and the small ones are paler so that the large stand out.
function arrowStyle(most, widest, count) {
  const faintest = Math.max(0.12, Math.min(0.9, 120 / count));
  return (flow, [pale, dark]) => {
    const share = Math.min(1, flow / most), mix = share ** 0.6;
    const colour = pale.map((part, at) => Math.round(part + (dark[at] - part) * Math.max(mix, faintest / 2)));
    return { width: Math.max(0.7, widest * share), fill: `rgb(${colour.join(" ")} / ${Math.min(1, faintest + 1.8 * share)})` };
  };
}

// `flows` have `from` and `to` on the plane, a `flow` and an `ink`. The largest come first.
function paintArrows(pen, frame, flows, most, widest) {
  const style = arrowStyle(most, widest, flows.length), drawn = [];
  Object.assign(pen, { strokeStyle: "rgb(255 255 255 / 80%)", lineWidth: 1, lineJoin: "round" });
  for (const each of [...flows].reverse()) {
    const from = frame.pixel(each.from), end = frame.pixel(each.to), length = from.distanceTo(end);
    if (length < 1) continue;
    // Heads stop short of a centre, where they would pile up into a blot.
    const to = end.subtract(end.subtract(from).multiplyBy(Math.min(0.12, 7 / length)));
    const { width, fill } = style(each.flow, each.ink), path = new Path2D();
    arrow(from, to, Math.min(width, 1 + length / 2.5), BEND).forEach(({ x, y }) => path.lineTo(x, y));
    path.closePath();
    if (width > 0.4 * widest) pen.stroke(path);
    Object.assign(pen, { fillStyle: fill }).fill(path);
    if (width > 1.2 || flows.length < 300) drawn.push({ path, lines: each.lines });
  }
  const key = (ink) => samples(most).map((flow) => {
    const { width, fill } = style(flow, ink), points = arrow(L.point(2, 2), L.point(58, 2), width, 0);
    return swatch(60, 1.6 * widest + 5, `<polygon points="${points.map(({ x, y }) => `${x},${y}`).join(" ")}" fill="${fill}"/>`, number(flow));
  });
  return { drawn, key };
}

// `circles` have a place `at` on the plane and a `value`, for which their area stands.
function paintCircles(pen, frame, circles, most, widest, fill, edge) {
  const radiusOf = (value) => widest * Math.sqrt(value / most);
  const drawn = circles.filter(({ at }) => frame.near.contains(at)).sort((a, b) => b.value - a.value)
    .map((each) => ({ ...each, centre: frame.pixel(each.at), radius: Math.max(0.7, radiusOf(each.value)) }));
  drawn.forEach(({ centre, radius }) => disc(pen, centre, radius, fill, edge, Math.min(1, radius / 3)));
  const top = largest(circles.map(({ value }) => value));
  const key = (top ? samples(top) : []).map((value) => {
    const radius = Math.max(0.7, radiusOf(value)), size = 2 * radius + 3;
    return swatch(size, size, `<circle cx="50%" cy="50%" r="${radius}" stroke="${edge}" fill="${fill}"/>`, number(value));
  });
  return { drawn, key };
}

// Names as many of the places, in their order, as have room.
function paintNames(pen, frame, places, most) {
  const taken = [], said = new Set();
  Object.assign(pen, { font: "600 11px system-ui, sans-serif", textAlign: "center", lineWidth: 3, strokeStyle: "#fff", fillStyle: "#2b333d" });
  for (const { at, name } of places) {
    if (taken.length >= most) return;
    if (said.has(name) || !frame.seen.contains(at)) continue;
    const { x, y } = frame.pixel(at), letters = [...name], text = letters.length > 26 ? `${letters.slice(0, 25).join("")}\u2026` : name;
    const half = pen.measureText(text).width / 2 + 24, box = L.bounds([x - half, y - 34], [x + half, y + 14]);
    if (taken.some((other) => other.intersects(box))) continue;
    taken.push(box);
    said.add(name);
    pen.strokeText(text, x, y - 9);
    pen.fillText(text, x, y - 9);
  }
}
