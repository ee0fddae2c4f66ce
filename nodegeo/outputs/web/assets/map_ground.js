// The ground of the flow map: zones, the borders of districts, and streets.
const NO_VALUE = "#c4c8cc", LAND = "#fcfbf8", OUTSIDE = "#59636e";

// `scene` says what to show now: any `colour(row)` of the zones, whether it `hasEdges`, and `hasTiles`.
function groundOf(plane, data, places, scene) {
  const { outlines: areas, centres } = places.finest, borders = places.districts?.outlines ?? [];
  const streets = { minor: plane.shape(data.streets.minor).path, main: plane.shape(data.streets.main).path };
  const spread = L.bounds(data.view.map(plane.point)).getSize();
  // About the distance between neighbours, in pixels. Symbols shrink with it, not to bury each other.
  const spacing = ({ scale }) => (scale * Math.max(spread.x, spread.y) || 400) / Math.sqrt(centres.length);
  const dot = (frame) => Math.max(1.6, Math.min(12, spacing(frame) / 3.2));
  const eachSeen = (shapes, frame, paint) => shapes.forEach((shape, row) => shape && frame.near.intersects(shape.box) && paint(shape.path, row));

  function paint(pen, frame) {
    const colour = scene.colour ?? ((row) => (areas[row] ? LAND : "#c3c9d1"));
    const radius = scene.colour ? dot(frame) : Math.max(1, dot(frame) / 4), rim = scene.colour && radius > 3 ? "#0003" : null;
    pen.globalAlpha = !scene.hasTiles ? 1 : scene.colour ? 0.65 : 0.35;
    onPlane(pen, frame, () => eachSeen(areas, frame, (path, row) => Object.assign(pen, { fillStyle: colour(row) }).fill(path, "evenodd")));
    centres.forEach((centre, row) => !areas[row] && frame.near.contains(centre) && disc(pen, frame.pixel(centre), radius, colour(row), rim, 0.6));
    pen.globalAlpha = 1;
    onPlane(pen, frame, (stroke) => {
      const edge = `rgb(120 125 135 / ${Math.min(0.4, spacing(frame) / 70)})`;
      if (scene.hasEdges) eachSeen(areas, frame, (path) => stroke(path, edge, 0.6));
      stroke(streets.minor, "rgb(110 100 85 / 16%)", 0.6);
      stroke(streets.main, "rgb(110 100 85 / 36%)", 0.9);
      eachSeen(borders, frame, (path) => stroke(path, "rgb(85 95 110 / 32%)", 1));
    });
    pen.setLineDash([4, 3]);
    data.outside.forEach((row) => disc(pen, frame.pixel(centres[row]), 13, "transparent", OUTSIDE, 1.5));
    pen.setLineDash([]);
  }

  // The zone at a point: a near one that has no outline, or else the smallest that holds it.
  function zoneAt(at, reach, frame) {
    const away = (row) => centres[row].distanceTo(at) * frame.scale;
    const nearest = centres.reduce((best, _, row) => (away(row) < away(best) ? row : best), 0);
    if (!areas[nearest] && away(nearest) <= dot(frame) + 1) return nearest;
    const inside = areas.reduce((best, area, row) => (area && plane.contains(area, at)
      && (best < 0 || area.box.getSize().x < areas[best].box.getSize().x) ? row : best), -1);
    return inside < 0 && away(nearest) <= dot(frame) + reach ? nearest : inside;
  }

  function outline(pen, frame, { level, row }) {
    const shapes = level.outlines?.[row] ? [level.outlines[row]] : level.members[row].map((zone) => areas[zone]);
    onPlane(pen, frame, (stroke) => eachSeen(shapes, frame, (path) => stroke(path, "#111", shapes.length > 1 ? 0.8 : 2)));
    if (!shapes.some(Boolean)) level.members[row].forEach((zone) => disc(pen, frame.pixel(centres[zone]), dot(frame), "transparent", "#111", level === places.finest ? 2 : 0.6));
  }

  const ring = `<circle cx="11" cy="9" r="7" fill="none" stroke="${OUTSIDE}" stroke-width="1.5" stroke-dasharray="4 3"/>`;
  const keys = data.outside.length ? [{ isRows: true, swatches: [swatch(22, 18, ring, "Homes and jobs outside the area, drawn at its edge")] }] : [];
  // With no outlines, nothing tells land from what lies around it.
  return { background: areas.some(Boolean) ? "" : LAND, paint, spacing, zoneAt, outline, keys };
}
