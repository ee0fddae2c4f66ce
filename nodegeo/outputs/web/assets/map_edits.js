// A scenario's edits, black on yellow as in its comparison. A closure is dotted.
function editsOf(plane, edits) {
  const INK = "#111", HALO = "#ffe13d", rows = edits.map((_, row) => row);
  const shapes = edits.map(({ lines }) => plane.shape(lines)), points = edits.map((edit) => edit.points.map(plane.point));
  const isClosure = ({ kind }) => kind.startsWith("close");
  const line = (dashes) => `<path d="M0 7H22" stroke="${HALO}" stroke-width="9"/><path d="M0 7H22" stroke="${INK}" stroke-width="2.5" stroke-dasharray="${dashes}"/>`;
  return {
    keys: [{ isRows: true, swatches: [...new Set(edits.map(isClosure))].map((is) => swatch(22, 14, line(is ? "3 3" : "none"), `${is ? "Closed" : "Changed"} in this scenario`)) }],
    paint: (pen, frame) => edits.forEach((edit, row) => {
      const { path, box, middle } = shapes[row];
      onPlane(pen, frame, (stroke) => {
        stroke(path, HALO, 8);
        if (isClosure(edit)) pen.setLineDash([1 / frame.scale, 5 / frame.scale]);
        stroke(path, INK, 2.5);
      });
      // A short one is ringed, or it would be lost in a view of the whole city.
      if (middle && box.min.distanceTo(box.max) * frame.scale < 20) [[HALO, 6], [INK, 1.5]].forEach((ring) => disc(pen, frame.pixel(box.getCenter()), 15, "transparent", ...ring));
      points[row].forEach((at) => disc(pen, frame.pixel(at), 6, HALO, INK, 2));
    }),
    under(at, reach, frame) {
      const row = rows.find((each) => points[each].some((point) => point.distanceTo(at) * frame.scale < 6 + reach))
        ?? lineAt(plane, shapes, rows.filter((each) => shapes[each].middle), at, reach, frame);
      return edits[row] && { lines: [`In this scenario: ${edits[row].label}`, edits[row].touched, edits[row].typed] };
    },
    entries: rows.map((row) => ({ name: edits[row].touched, detail: `In this scenario: ${edits[row].label}`, box: L.bounds([...points[row], ...(shapes[row].middle ? [shapes[row].box.min, shapes[row].box.max] : [])]) })),
  };
}
