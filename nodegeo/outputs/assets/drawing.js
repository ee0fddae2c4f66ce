// What every map draws with. Users' text is only ever set as text.
const CREDIT = '&copy; <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const number = (value) =>
  value.toLocaleString("en", { maximumFractionDigits: value < 1 ? 2 : value < 100 ? 1 : 0 });

function decode(steps) {
  let lat = 0, lon = 0;
  const points = [];
  for (let at = 0; at < steps.length; at += 2) {
    points.push([(lat += steps[at]) / 1e5, (lon += steps[at + 1]) / 1e5]);
  }
  return points;
}

function withTooltip(layer, lines) {
  const content = () =>
    Object.assign(L.DomUtil.create("div", "lines"), { textContent: lines().filter(Boolean).join("\n") });
  return layer.bindTooltip(content, { sticky: true });
}

// Up to three round values, the greatest not above `most`.
function samples(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  const top = power * [5, 2, 1].find((step) => step * power <= most * (1 + 1e-9));
  return [top / 10, top / 2, top].filter((value) => most < 1 || Number.isInteger(value));
}

const swatch = (width, height, shape, label) =>
  `<div><svg width="${width}" height="${height}">${shape}</svg>${label}</div>`;

// A band that curves to the right of its direction, and ends in half an arrowhead. In pixels.
function arrow(from, to, width, bend) {
  const step = to.subtract(from), length = Math.max(from.distanceTo(to), 1e-6);
  const right = L.point(-step.y, step.x).divideBy(length);
  const at = (share, offset) =>
    from.add(step.multiplyBy(share)).add(right.multiplyBy(bend * length * share * (1 - share) + offset));
  const neck = 1 - Math.min(0.5, (width * 1.6 + 5) / length);
  const shares = Array.from({ length: 11 }, (_, index) => index / 10);
  return [
    ...shares.map((share) => at(share, 0)),
    at(neck, width * 1.6 + 1.5),
    ...shares.reverse().map((share) => at(share * neck, width * (0.35 + 0.65 * share))),
  ];
}

function streetShapes({ minor, main }, strength = 1) {
  const street = (paths, opacity, weight) =>
    L.polyline(paths.map(decode), { color: "rgb(70 65 60)", opacity: opacity * strength, weight, interactive: false });
  return [street(minor, 0.25, 0.6), street(main, 0.5, 1.1)];
}
