// The riders on the flow map: lines from stop to stop, as wide as those on board.
function transitOf(plane, { lines, routes, stops, links, leftOut }, section) {
  const INK = "#00705f", { route, from, to, riders, all } = unpackAll(links), shapes = lines.map((line) => plane.shape([line]));
  const [box, choice] = section.querySelectorAll("input, select"), rows = lines.map((_, at) => at);
  routes.forEach((name, at) => choice.add(new Option(name, at)));
  if (leftOut) section.querySelector(".aside").append(` The ${number(leftOut)} least busy stretches are left out.`);
  const shown = () => (!box.checked || section.hidden ? [] : choice.value ? rows.filter((at) => route[at] === +choice.value) : rows);
  const load = (at) => (choice.value ? riders : all)[at], widthOf = (value, most) => 0.5 + 8 * (value / most) ** 0.7;
  return {
    paint: plane.sheet((pen, frame) => {
      const drawn = shown(), most = largest(drawn.map(load));
      section.querySelector(".key").innerHTML = !most ? "" : samples(most)
        .map((value) => swatch(56, 10, `<path d="M4 5H52" stroke="${INK}" stroke-width="${widthOf(value, most)}"/>`, number(value))).join("");
      onPlane(pen, frame, () => {
        Object.assign(pen, { strokeStyle: INK, lineCap: "round", lineJoin: "round" });
        for (const at of drawn.filter((at) => frame.near.intersects(shapes[at].box))) {
          Object.assign(pen, { lineWidth: widthOf(load(at), most || 1) / frame.scale }).stroke(shapes[at].path);
        }
      });
    }),
    // The tooltip's lines for the busiest stretch under the pointer.
    linkAt(place, frame) {
      const at = shown().findLast((at) => plane.touches(shapes[at], place, 4 / frame.scale));
      if (at === undefined) return undefined;
      const alike = rows.filter((other) => from[other] === from[at] && to[other] === to[at] && all[other] === all[at]).reverse();
      return [`${stops[from[at]]} to ${stops[to[at]]}`, `Riders on all routes: ${number(all[at])}`,
        ...alike.slice(0, 6).map((other) => `Route ${routes[route[other]]}: ${number(riders[other])}`)];
    },
  };
}
