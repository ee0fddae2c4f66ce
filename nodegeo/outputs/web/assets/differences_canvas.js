// Paints one view of a scenario, and says what lies at a place. The edit is black on yellow.
// Every map of a page has the same plane, so a line is projected once for all.
const PROJECTED = new Map();
function shapeOn(plane, lines, isClosed = false) {
  const key = typeof lines === "string" ? lines : lines.length === 1 ? lines[0] : lines;
  if (!PROJECTED.has(key)) PROJECTED.set(key, plane.shape([lines].flat(), isClosed));
  return PROJECTED.get(key);
}

// Numbered discs. Each steps aside from those before it, and points to its place.
function placePins(pins, pixelOf) {
  const RADIUS = 9, placed = [];
  for (const pin of pins) {
    const at = pixelOf(pin), steps = Array.from({ length: 24 }, (_, step) => {
      const angle = (step * Math.PI) / 4 - Math.PI / 4, far = RADIUS * (2 + 1.6 * Math.floor(step / 8));
      return at.add([far * Math.cos(angle), far * Math.sin(angle)]);
    });
    const isFree = (spot) => placed.every((other) => other.spot.distanceTo(spot) > 2 * RADIUS + 2)
      && pins.every((other) => pixelOf(other).distanceTo(spot) > RADIUS + 3);
    const spot = steps.find(isFree) ?? steps[0];
    placed.push({ ...pin, at, spot, box: L.bounds(spot.subtract([RADIUS, RADIUS]), spot.add([RADIUS, RADIUS])) });
  }
  return placed;
}

function paintPins(pen, pins) {
  for (const { at, spot } of pins) {
    pen.beginPath();
    pen.moveTo(at.x, at.y);
    pen.lineTo(spot.x, spot.y);
    for (const [strokeStyle, lineWidth] of [["#fff", 2.2], [INK, 1]]) Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    disc(pen, at, 2.2, INK, "#fff", 0.8);
  }
  for (const { spot, rank, colour = INK } of [...pins].reverse()) {
    disc(pen, spot, 9, "#fff", colour, colour === INK ? 1.2 : 3);
    Object.assign(pen, { fillStyle: INK, font: "700 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" }).fillText(rank, spot.x, spot.y + 0.5);
  }
}

// `scene` has the `view`, its `pins`, and any `chosen` thing, with its zones' `rows` or its `lines`.
function paintDifferences(map, { data, scenario, zones, districts, palette }, scene) {
  const plane = planeOf(map, data.view), centres = zones.centre.map(plane.point);
  const areas = zones.outline.map((rings) => rings.length && shapeOn(plane, rings, true));
  const edits = scenario.edits.map((edit) => ({ ...edit, shape: shapeOn(plane, edit.lines), spots: edit.points.map(plane.point) }));
  const dot = Math.max(2.5, Math.min(7, 100 / Math.sqrt(centres.length)));
  const darkest = [...palette.reds.slice(3), ...palette.blues.slice(3), ENDED];
  let pins = [];
  // A short edit gets a ring, or it would be lost at the scale of a city.
  const ringsOf = ({ shape: { box }, spots }, { scale }) => (box.isValid() && box.min.distanceTo(box.max) * scale < 14 ? [...spots, box.getCenter()] : spots);

  function paintZones(pen, frame, rows, fill) {
    const seen = rows.filter((row) => (areas[row] ? frame.near.intersects(areas[row].box) : frame.near.contains(centres[row])));
    onPlane(pen, frame, (stroke) => seen.forEach((row) => {
      if (!areas[row]) return;
      Object.assign(pen, { fillStyle: fill(row) }).fill(areas[row].path, "evenodd");
      stroke(areas[row].path, scene.view.fill ? "#8f98a366" : "#aab2bb44", 0.5);
    }));
    seen.forEach((row) => areas[row] || disc(pen, frame.pixel(centres[row]), scene.view.fill ? dot : 2, fill(row), "#7d8791", 0.5));
  }

  function paintEdits(pen, frame, colour, width) {
    const isMany = (edit) => edit.lines.length > 300;
    onPlane(pen, frame, (stroke) => edits.forEach((edit) => {
      pen.setLineDash(colour === INK && edit.kind === "close" ? [1 / frame.scale, 4 / frame.scale] : []);
      stroke(edit.shape.path, colour, isMany(edit) ? width / 3 : width);
    }));
  }

  function paintRings(pen, frame, looks) {
    for (const spot of edits.flatMap((edit) => ringsOf(edit, frame))) looks.forEach((look) => disc(pen, frame.pixel(spot), 11, "#0000", ...look));
  }

  const outlineOf = ({ home, work, width }, frame) => arrow(frame.pixel(centres[home]), frame.pixel(centres[work]), width, 0.35);
  function paintArrows(pen, frame) {
    for (const each of scene.view.arrows ?? []) {
      pen.globalAlpha = 0.2 + each.width / 10;
      if (each.home === each.work) disc(pen, frame.pixel(centres[each.home]), 1.5 + each.width, each.colour);
      else Object.assign(pen, { fillStyle: each.colour }).fill(new Path2D(`M${outlineOf(each, frame).map(({ x, y }) => `${x} ${y}`).join("L")}Z`));
    }
    pen.globalAlpha = 1;
  }

  function paintNames(pen, frame) {
    const within = L.bounds(frame.pixel(frame.seen.min).add([2, 46]), frame.pixel(frame.seen.max).subtract([2, 20]));
    const places = districts.map(({ name, centre }) => ({ name, pixel: frame.pixel(plane.point(centre)) }));
    const near = centres.flatMap((centre, row) => (frame.seen.contains(centre) ? [row] : []));
    // A zone is often named for a street, and would pass for that street's label on a map of roads.
    const minor = near.length > 25 || !scene.view.fill ? [] : near.map((row) => ({ name: zones.label[row].replace(/, .*| \([^(]*$/, ""), pixel: frame.pixel(centres[row]), isMinor: true }));
    const buttons = L.bounds(L.point(within.max.x - 46, within.min.y), L.point(within.max.x, within.min.y + 110));
    paintLabels(pen, [...places, ...minor], within, map.getSize().x < 450 ? 7 : 12, [buttons, ...pins.map(({ box }) => box)]);
  }

  const repaint = plane.sheet((pen, frame) => {
    const { view, chosen } = scene, all = centres.map((_, row) => row);
    if (!view) return;
    paintZones(pen, frame, all, view.fill ?? (() => UNCHANGED));
    onPlane(pen, frame, (stroke) => {
      stroke(shapeOn(plane, data.streets.minor).path, "rgb(70 65 60 / 12%)", 0.6);
      stroke(shapeOn(plane, data.streets.main).path, "rgb(70 65 60 / 28%)", 1);
    });
    paintEdits(pen, frame, HALO, view.strokes ? 13 : 7);
    // The edit must hide neither the zones that change most, nor the change on its own street.
    const worst = view.fill ? all.filter((row) => darkest.includes(view.fill(row)) || scene.pins.some((pin) => pin.row === row)) : [];
    pen.save();
    pen.globalAlpha = 0.93;
    paintZones(pen, frame, worst, view.fill);
    pen.restore();
    if (!view.strokes) paintEdits(pen, frame, INK, 1.3);
    paintRings(pen, frame, [[HALO, 4], [INK, 1]]);
    onPlane(pen, frame, (stroke) => {
      if (chosen?.lines) [[INK, 13], ["#fff", 10]].forEach(([colour, width]) => stroke(shapeOn(plane, chosen.lines).path, colour, width));
      for (const { line, colour, width } of view.strokes ?? []) {
        const { path, box } = shapeOn(plane, line);
        if (box.isValid() && frame.near.intersects(box)) stroke(path, width < 1.2 ? `${colour}8c` : colour, width);
      }
    });
    paintArrows(pen, frame);
    view.dots?.forEach(({ row, radius, fill, edge }) => disc(pen, frame.pixel(centres[row]), radius, fill, edge, 1.3));
    if (chosen?.rows) {
      const own = new Set(chosen.rows);
      if (own.size > 1) paintZones(pen, frame, all.filter((row) => !own.has(row)), () => "#e9edf0b0");
      for (const row of own) {
        if (areas[row]) onPlane(pen, frame, (stroke) => (own.size > 1 ? [[INK, 0.6]] : [["#fff", 5], [INK, 2]]).forEach((look) => stroke(areas[row].path, ...look)));
        else disc(pen, frame.pixel(centres[row]), dot + 3, "#0000", INK, 2);
      }
    }
    pins = placePins(scene.pins, ({ place }) => frame.pixel(plane.point(place)));
    paintNames(pen, frame);
    paintPins(pen, pins);
  });

  // What is drawn on top comes first.
  function under(place, pixels) {
    const frame = plane.frame(), at = plane.point(place), pixel = frame.pixel(at), reach = pixels / frame.scale, { view } = scene;
    const away = (point) => point.distanceTo(at) * frame.scale;
    const touches = (shape, far) => shape.box.isValid() && plane.touches(shape, at, far);
    const zone = (row) => ({ lines: [zones.label[row], ...(view.read?.(row) ?? [])] });
    const nearest = (rows, far) => rows.filter((row) => away(centres[row]) <= far).sort((a, b) => away(centres[a]) - away(centres[b]))[0];
    const pin = pins.find(({ spot }) => spot.distanceTo(pixel) <= 10);
    if (pin) return { lines: pin.read() };
    const line = [reach / 3, reach].map((far) => view.strokes?.findLast((each) => touches(shapeOn(plane, each.line), far))).find(Boolean)
      ?? view.arrows?.findLast((each) => outlineOf(each, frame).slice(0, 11).some((point, step, points) => step
        && L.LineUtil.pointToSegmentDistance(pixel, points[step - 1], point) <= pixels + each.width / 2));
    if (line) return { lines: [line.name, ...line.read()] };
    const edit = edits.find((each) => touches(each.shape, 3 / frame.scale) || ringsOf(each, frame).some((spot) => Math.abs(away(spot) - 11) < 4));
    const rows = centres.map((_, row) => row), width = (row) => areas[row].box.getSize().x;
    const row = nearest((view.dots ?? []).map((each) => each.row), pixels + 4) ?? nearest(rows.filter((each) => !areas[each]), pixels + dot)
      ?? rows.filter((each) => areas[each] && plane.contains(areas[each], at)).sort((a, b) => width(a) - width(b))[0];
    const lines = [...(row === undefined ? [] : zone(row).lines), ...(edit ? [`The edit: ${edit.label}`, edit.touched, edit.typed] : [])];
    return lines.length ? { lines } : undefined;
  }

  return { repaint, under };
}
