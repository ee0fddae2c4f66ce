// The view of transit: lines from stop to stop, as wide as those on board.
function transitView({ plane, data: { transit: { lines, routes, stops, links, leftOut } }, state, tell }, choice) {
  const INK = "#00705f", { route, from, to, riders, all } = unpackAll(links), rows = lines.map((_, at) => at);
  routes.forEach((name, at) => choice.add(new Option(name, at)));
  let shapes, drawn = [];

  function linesOf(at) {
    const alike = rows.filter((other) => from[other] === from[at] && to[other] === to[at] && all[other] === all[at]).reverse();
    return [`${stops[from[at]]} to ${stops[to[at]]}`, `Riders on all routes: ${number(all[at])}`,
      ...alike.slice(0, 6).map((other) => `Route ${routes[route[other]]}: ${number(riders[other])}`)];
  }

  function paint(pen, frame) {
    shapes ??= lines.map((line) => plane.shape([line]));
    const name = routes[state.route], isOne = name !== undefined, load = isOne ? riders : all;
    const shown = isOne ? rows.filter((at) => route[at] === +state.route) : rows, most = largest(shown.map((at) => load[at])), scale = lineScale(most);
    drawn = shown.filter((at) => frame.near.intersects(shapes[at].box));
    onPlane(pen, frame, (stroke) => drawn.forEach((at) => stroke(shapes[at].path, load[at] < most / 50 ? "#7db8ad" : INK, scale.widthOf(load[at]))));
    const inView = drawn.filter((at) => frame.seen.contains(shapes[at].middle)).sort((a, b) => riders[b] - riders[a]);
    const nameOf = (at) => (isOne ? `${stops[from[at]]} \u2192 ${stops[to[at]]}` : `Route ${routes[route[at]]}`);
    return {
      keys: [{ title: `Riders between stops, one way, on ${isOne ? `route ${name}` : "all routes"}`, swatches: scale.key(INK) }],
      list: {
        title: isOne ? "Its busiest stretches in view" : "Busiest routes in view, at their busiest",
        rows: firstOfEach(inView, nameOf).map((at) => ({ cells: [nameOf(at), number(riders[at])], act: () => tell(plane.placeOf(shapes[at].middle), linesOf(at)) })),
        note: leftOut && `The ${number(leftOut)} least busy stretches are left out.`,
      },
    };
  }

  function under(at, reach, frame) {
    const row = lineAt(plane, shapes, drawn, at, reach, frame);
    return row === undefined ? undefined : { lines: linesOf(row) };
  }
  return { paint, under };
}
