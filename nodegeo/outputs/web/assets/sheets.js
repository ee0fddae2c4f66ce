// Canvases that move with the map. A Leaflet shape for each of 10,000 zones would be too slow to
// restyle as the slider moves, so shapes are projected once, onto a plane, and painted in bulk.
function planeOf(map, view) {
  const ZOOM = 16, origin = map.project(L.latLngBounds(view).getCenter(), ZOOM), decode = decoderFor(view);
  const point = (place) => map.project(place, ZOOM).subtract(origin);
  // Under the shapes that a user adds to the folium map, and over any tiles.
  Object.assign(map.createPane("sheets").style, { zIndex: 350, pointerEvents: "none" });
  const probe = document.createElement("canvas").getContext("2d");

  function shape(lines, closed = false) {
    const path = new Path2D(), box = new L.Bounds();
    let middle;
    for (const line of lines) {
      const points = decode(line).map(point), half = points.length >> 1;
      if (half) middle ??= points[half - 1].add(points[half]).divideBy(2);
      points.forEach((each, at) => {
        box.extend(each);
        at ? path.lineTo(each.x, each.y) : path.moveTo(each.x, each.y);
      });
      if (closed) path.closePath();
    }
    return { path, box, middle };
  }

  // How the plane lies on the screen now, in Leaflet's layer pixels.
  function frame() {
    const scale = map.getZoomScale(map.getZoom(), ZOOM), shift = origin.multiplyBy(scale).subtract(map.getPixelOrigin());
    const pixel = ({ x, y }) => L.point(x * scale + shift.x, y * scale + shift.y);
    const flat = (each) => each.subtract(shift).divideBy(scale);
    const corner = map.containerPointToLayerPoint([0, 0]), seen = L.bounds(flat(corner), flat(corner.add(map.getSize())));
    return { scale, shift, pixel, flat, seen, near: seen.pad(0.15) };
  }

  function sheet(paint) {
    const Sheet = L.Canvas.extend({
      _draw() { paint(this._ctx, frame()); },
      // After a jump Leaflet leaves a canvas between two pixels, which blurs it.
      _reset() {
        L.Canvas.prototype._reset.call(this);
        L.DomUtil.setPosition(this._container, this._bounds.min);
      },
    });
    const canvas = new Sheet({ pane: "sheets" }).addTo(map);
    return () => canvas._redraw();
  }

  return {
    point, shape, frame, sheet,
    placeOf: (at) => map.unproject(origin.add(at), ZOOM),
    contains: ({ path, box }, at) => box.contains(at) && probe.isPointInPath(path, at.x, at.y, "evenodd"),
    touches({ path, box }, at, reach) {
      probe.lineWidth = 2 * reach;
      return box.intersects(L.bounds(at.subtract([reach, reach]), at.add([reach, reach]))) && probe.isPointInStroke(path, at.x, at.y);
    },
  };
}

// Paints shapes of the plane. `stroke` takes widths in pixels.
function onPlane(pen, { scale, shift }, paint) {
  pen.save();
  pen.transform(scale, 0, 0, scale, shift.x, shift.y);
  Object.assign(pen, { lineJoin: "round", lineCap: "round" });
  paint((path, strokeStyle, width) => Object.assign(pen, { strokeStyle, lineWidth: width / scale }).stroke(path));
  pen.restore();
}

function disc(pen, { x, y }, radius, fillStyle, strokeStyle, lineWidth = 1) {
  Object.assign(pen, { fillStyle, strokeStyle, lineWidth }).beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  if (strokeStyle) pen.stroke();
}

// Of the `rows` of some shapes, the last of those nearest to a point, within `reach` pixels.
function lineAt(plane, shapes, rows, at, reach, { scale }) {
  for (const pixels of [2, reach / 2, reach]) {
    const row = rows.findLast((each) => plane.touches(shapes[each], at, pixels / scale));
    if (row !== undefined) return row;
  }
  return undefined;
}
