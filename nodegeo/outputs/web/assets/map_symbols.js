// The symbols of the flow map: arrows, circles and lines. Each painter returns its legend's swatches.
const INKS = { flow: [[118, 160, 205], [14, 50, 98]], inward: [[240, 152, 84], [186, 66, 0]] };
const boxKey = (fill, label) => swatch(22, 13, `<rect width="22" height="13" fill="${fill}" stroke="#0004"/>`, label);

// Width is in proportion to the flow, and the small ones are paler so that the large stand out.
function arrowStyle(flows, most, limit) {
  // Many flows that are nearly alike share the ink that a few would have.
  const INK = 130, widest = Math.max(4, Math.min(limit, INK / flows.reduce((sum, { flow }) => sum + flow / most, 0)));
  const faintest = Math.max(0.15, Math.min(0.9, 120 / flows.length)), least = flows.length > LISTED ? (0.9 * flows.at(-1).flow) / most : 0;
  return (flow, [pale, dark]) => {
    const share = Math.min(1, flow / most), depth = (Math.max(0, share - least) / (1 - least)) ** 0.7;
    const colour = pale.map((part, at) => Math.round(part + (dark[at] - part) * depth));
    return { width: Math.max(1, widest * share), fill: `rgb(${colour.join(" ")} / ${Math.min(1, faintest + 1.8 * share)})` };
  };
}

// `flows` have `from` and `to` on the plane, the `gaps` to leave at those, a `flow` and an `ink`.
// The largest come first. Each is given the `path` that it is drawn as, and its `middle` in pixels.
function paintArrows(pen, frame, flows, most, widest) {
  const BEND = 0.35, style = arrowStyle(flows, most, widest);
  Object.assign(pen, { strokeStyle: "rgb(255 255 255 / 85%)", lineWidth: 1.5, lineJoin: "round" });
  for (const each of [...flows].reverse()) {
    const start = frame.pixel(each.from), end = frame.pixel(each.to), length = start.distanceTo(end) || 1;
    const along = (pixels) => end.subtract(start).multiplyBy(Math.min(0.3, pixels / length));
    const from = start.add(along(each.gaps[0])), to = end.subtract(along(each.gaps[1] + 2));
    const { width, fill } = style(each.flow, each.ink), points = arrow(from, to, Math.min(width, 1 + length / 2.5), BEND), path = new Path2D();
    points.forEach(({ x, y }) => path.lineTo(x, y));
    path.closePath();
    if (flows.length < 300 || width > 2) pen.stroke(path);
    Object.assign(pen, { fillStyle: fill }).fill(path);
    Object.assign(each, { path, middle: points[5] });
  }
  return (ink) => samples(most).map((flow) => {
    const { width, fill } = style(flow, ink), points = arrow(L.point(2, 1), L.point(66, 1), width, 0);
    return swatch(68, 1.6 * width + 4, `<polygon points="${points.map(({ x, y }) => `${x},${y}`).join(" ")}" fill="${fill}"/>`, number(flow));
  });
}

// `circles` have a place `at` on the plane and a `value`, for which their area stands, down to the
// `least` radius. Each is given its `radius`.
function paintCircles(pen, frame, circles, most, [least, widest], fill, edge) {
  const radiusOf = (value) => Math.max(least, widest * Math.sqrt(value / most));
  for (const each of circles.sort((a, b) => b.value - a.value)) {
    each.radius = radiusOf(each.value);
    disc(pen, frame.pixel(each.at), each.radius, fill, edge, 1.2);
  }
  const shown = circles.length ? samples(circles[0].value) : [];
  return shown.filter((value, at) => radiusOf(value) > least || at === shown.length - 1).map((value) => {
    const radius = radiusOf(value), size = 2 * radius + 3;
    return swatch(size, size, `<circle cx="50%" cy="50%" r="${radius}" stroke="${edge}" fill="${fill}"/>`, number(value));
  });
}

const circleAt = (circles, at, reach, { scale }) => circles.map((each) => [each, each.at.distanceTo(at) * scale])
  .filter(([{ radius }, away]) => away <= radius + reach).sort((a, b) => a[1] - b[1])[0]?.[0];

// The widths of the lines of a network, whose busiest carries `most`.
function lineScale(most) {
  const widthOf = (value) => 0.5 + 7.5 * (value / (most || 1)) ** 0.7;
  const key = (ink) => (most ? samples(most) : []).map((value) => swatch(56, 10, `<path d="M4 5H52" stroke="${ink}" stroke-width="${widthOf(value)}"/>`, number(value)));
  return { widthOf, key };
}
