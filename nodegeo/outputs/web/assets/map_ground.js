// The ground of the flow map: shaded zones, streets and their loads.
const WARM = ["#fffef6", "#fef6d5", "#fde7b3", "#fad3a0", "#f3bb9b"], NO_VALUE = "#d3d6da", PLAIN = "#fcfcfb";
const FILLED = ["#ffffff", "#eff7ec", "#dbeed8", "#c2e2c3", "#93cbab"], LOAD = "#6a3d9a";
const boxKey = (fill, label) => swatch("100%", 11, `<rect width="100%" height="11" fill="${fill}" stroke="#0002"/>`, label);

// Five classes of about as many zones, with round limits.
function shadingBy(figures) {
  const values = figures.filter((value) => value !== null).sort((a, b) => a - b);
  const fifths = values.length ? [1, 2, 3, 4].map((n) => values[Math.floor((n * values.length) / 5)]) : [];
  const limits = [2, 3].map((figures) => [...new Set(fifths.map((value) => +value.toPrecision(figures)))].filter((value) => value > values[0]))
    .reduce((round, finer) => (finer.length > round.length ? finer : round));
  const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3, notation: "compact" });
  const shade = (band) => WARM[limits.length ? Math.round((band * 4) / limits.length) : 2];
  const label = (band) => (!limits.length ? number(values[0]) : !band ? `&lt;${number(limits[0])}`
    : band < limits.length ? `${number(limits[band - 1])}\u2013${number(limits[band])}` : `${number(limits[band - 1])}+`);
  return {
    colour: (row) => (figures[row] === null ? NO_VALUE : shade(limits.filter((limit) => figures[row] >= limit).length)),
    key: [...(values.length ? [0, ...limits].map((_, band) => boxKey(shade(band), label(band))) : []),
      ...(values.length < figures.length ? [boxKey(NO_VALUE, "none")] : [])],
  };
}

function shadingOfJobs(percentOf, jobs) {
  const band = (percent) => (percent === 100 ? 4 : percent && 1 + Math.floor(percent / 33.4));
  return {
    colour: (row) => (jobs[row] ? FILLED[band(percentOf(row))] : NO_VALUE),
    key: [...["none", "to \u2153", "to \u2154", "more", "all"].map((label, at) => boxKey(FILLED[at], label)),
      ...(jobs.includes(0) ? [boxKey(NO_VALUE, "no jobs")] : [])],
  };
}

// `scene` says what to show now: `shading`, `loads`, `roadLoads`, `tiles`, and any `view` of the traffic.
function drawGround(plane, data, centres, scene, traffic) {
  const areas = data.zones.outline.map((rings) => rings.length && plane.shape(rings, true));
  const streets = { minor: plane.shape(data.streets.minor).path, main: plane.shape(data.streets.main).path };
  const spread = L.bounds(data.view.map(plane.point)).getSize();
  // About the distance between neighbours, in pixels. Symbols shrink with it, not to bury each other.
  const spacing = ({ scale }) => (scale * Math.max(spread.x, spread.y) || 400) / Math.sqrt(centres.length);
  const dot = (frame) => Math.max(1.6, Math.min(7, spacing(frame) / 4));
  const seen = (frame, paint) => areas.forEach((area, row) => area && frame.near.intersects(area.box) && paint(area.path, row));
  let stretches;
  const widthOf = (load, most) => 0.3 + 7 * (load / most) ** 0.7;

  const shade = plane.sheet((pen, frame) => {
    const colour = scene.shading?.colour ?? (() => PLAIN);
    pen.globalAlpha = scene.tiles ? 0.55 : 1;
    onPlane(pen, frame, () => seen(frame, (path, row) => Object.assign(pen, { fillStyle: colour(row) }).fill(path, "evenodd")));
    const radius = dot(frame);
    centres.forEach((centre, row) => !areas[row] && frame.near.contains(centre)
      && disc(pen, frame.pixel(centre), radius, colour(row), radius > 2.5 || !scene.shading ? "#9c9484" : null, 0.6));
  });

  const trace = plane.sheet((pen, frame) => onPlane(pen, frame, (stroke) => {
    const edge = `rgb(120 125 135 / ${Math.min(0.45, spacing(frame) / 60)})`;
    seen(frame, (path) => stroke(path, edge, 0.6));
    stroke(streets.minor, "rgb(90 85 80 / 20%)", 0.6);
    stroke(streets.main, "rgb(80 75 70 / 48%)", 1);
    if (!scene.loads && !scene.view) return;
    stretches ??= data.loads.lines.map((line) => plane.shape([line]));
    if (scene.view) {
      return traffic.rows(scene.view, frame).forEach((at) => frame.near.intersects(stretches[at].box)
        && stroke(stretches[at].path, traffic.colour(scene.view, at), traffic.width(at)));
    }
    const most = largest(scene.loads);
    stretches.forEach(({ path, box }, at) => scene.loads[at] && frame.near.intersects(box)
      && stroke(path, scene.loads[at] < most / 100 ? "#a98bc9" : LOAD, widthOf(scene.loads[at], most)));
  }));

  const names = unpack(data.loads.name), kinds = unpack(data.loads.kind);
  return {
    shade, trace, spacing, dot,
    outline: (pen, frame, row) => areas[row] && onPlane(pen, frame, (stroke) => stroke(areas[row].path, "#111", 2)),
    // Of zones that overlap, the smallest.
    zoneAt: (at) => areas.reduce((best, area, row) => (area && plane.contains(area, at)
      && (best < 0 || area.box.getSize().x < areas[best].box.getSize().x) ? row : best), -1),
    streetAt(at, frame) {
      const { scale } = frame;
      if (scene.view) {
        const row = traffic.rows(scene.view, frame).findLast((each) => plane.touches(stretches[each], at, 3.5 / scale));
        return row >= 0 && traffic.lines(row);
      }
      const found = scene.loads ? stretches.findLastIndex((each, index) => scene.loads[index] && plane.touches(each, at, 3.5 / scale)) : -1;
      return found >= 0 && [data.loads.names[names[found]], ...streetLines(kinds[found], number(scene.loads[found]), number(scene.roadLoads[found]))];
    },
    loadKey: (most) => samples(most).map((load) =>
      swatch(56, 10, `<path d="M4 5H52" stroke="${LOAD}" stroke-width="${widthOf(load, most)}"/>`, number(load))),
  };
}
