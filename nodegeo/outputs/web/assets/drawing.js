// What every map draws with. Users' text is only ever set as text.
const CREDIT = '&copy; <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const number = (value) =>
  value.toLocaleString("en", value < 1 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: value < 100 ? 1 : 0 });
const element = (tag, className, textContent = "") => Object.assign(L.DomUtil.create(tag, className), { textContent });

// Reads what packing.py wrote.
const LETTERS = new Uint8Array(128);
[..."ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"].forEach((letter, at) => (LETTERS[letter.charCodeAt(0)] = at));
function unpack({ text, digits = 0, steps = false }) {
  const values = [], scale = 10 ** digits;
  for (let at = 0, code = 0, place = 1, last = 0; at < text.length; at++) {
    const letter = LETTERS[text.charCodeAt(at)];
    code += (letter % 32) * place;
    place *= 32;
    if (letter >= 32) continue;
    last = (steps ? last : 0) + (code % 2 ? (code - 1) / 2 : -code / 2);
    values.push(code ? last / scale : null);
    code = 0;
    place = 1;
  }
  return values;
}

const unpackAll = (table) => Object.fromEntries(Object.entries(table).map(([key, each]) => [key, each.text === undefined ? each : unpack(each)]));

// Returns a reader of lines, which keeps them on the view's side of the date line.
const decoderFor = ([[, west], [, east]]) => (text) => {
  const steps = unpack({ text }), points = [];
  for (let at = 0, lat = 0, lon = 0; at < steps.length; at += 2) {
    lat += steps[at];
    lon += steps[at + 1];
    points.push([lat / 1e5, lon / 1e5 + 360 * Math.round(((west + east) / 2 - lon / 1e5) / 360)]);
  }
  return points;
};

// A tooltip's lines, each of which may run in its own direction. The first is its heading.
function textLines(lines) {
  const box = element("div", "lines");
  box.append(...lines.filter(Boolean).map((line) => Object.assign(element("div", "", line), { dir: "auto" })));
  return box;
}

// What a figure on a street counts. `kind` is as `classify_streets` in backdrop.py gives it.
const streetLines = (kind, onLine, onRoad, who = "Commuters") => [
  [`${who} on this line: ${onLine}`],
  [`${who}, both ways: ${onLine}`],
  [`${who}, one way: ${onLine}`],
  [`${who}, both ways: ${onRoad}`, `On this carriageway: ${onLine}`],
][kind];

// Up to three round values, the greatest not above `most`.
function samples(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  const steps = [[2, 4, 8], [1, 2.5, 5], [1, 2, 4], [1, 2, 3], [0.5, 1, 2], [0.25, 0.5, 1]].find((each) => each[2] * power <= most * (1 + 1e-9));
  return steps.map((step) => step * power).filter((value) => most < 1 || Number.isInteger(value));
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
