// The view of streets: as wide as their vehicles and coloured by how full or slow, or as wide as their commuters.
function trafficView({ plane, data: { traffic, loads }, places, state, tell }) {
  // Zoomed out, a street with under this share of the busiest's volume is left out, unless it is full.
  const SLIGHT = 0.02, SCALE_FOR_ALL = 2 ** -3, LOAD = "#6a3d9a", SLIGHT_LOAD = "#a98bc9";
  const TITLES = { volume: "Volume over capacity", speed: "Speed against free flow" };
  const { volume, volume_both_ways: vehicles, volume_to_capacity: fullness, speed, free_flow_speed: free, lanes, lanes_guessed: guessed } = unpackAll(traffic?.figures ?? {});
  const kinds = unpack(loads.kind), names = unpack(loads.name), every = kinds.map((_, at) => at), orders = {};
  // A street with no name has its class in the place of one.
  const isUnnamed = (name) => /^(motorway|trunk|primary|secondary|tertiary|residential|unclassified|living_street|service|road)?(_link)?$/.test(name);
  const titles = loads.names.map((name) => (isUnnamed(name) ? `Unnamed road${name && ` (${name.replace("_", " ")})`}` : name)), nameOf = (at) => titles[names[at]];
  const measure = () => (!traffic || state.by === "load" ? "load" : state.by === "speed" ? "speed" : "volume");
  const classOf = {
    volume: (at) => traffic.classes.volume.limits.filter((limit) => fullness[at] >= limit).length,
    speed: (at) => traffic.classes.speed.limits.filter((limit) => speed[at] / free[at] < limit).length,
    load: () => 0,
  };
  let shapes, drawn = [];
  const shapesOf = () => (shapes ??= loads.lines.map((line) => plane.shape([line])));

  function linesOf(at) {
    const people = places.people(), direction = kinds[at] === 1 ? " in the fuller direction" : "";
    if (measure() === "load") return [nameOf(at), ...streetLines(kinds[at], number(people.loads[at]), number(people.roadLoads[at]))];
    return [
      nameOf(at), ...streetLines(kinds[at], number(volume[at]), number(vehicles[at]), "Vehicles"),
      `Volume over capacity${direction}: ${fullness[at].toFixed(2)}`,
      speed[at] !== null && `Speed: ${number(speed[at])} km/h, against ${number(free[at])} in free flow`,
      lanes[at] && `Lanes${direction}: ${number(lanes[at])}${guessed[at] ? " (a guess)" : ""}`,
    ];
  }

  function paint(pen, frame) {
    const by = measure(), isLoad = by === "load", sizes = isLoad ? places.people().roadLoads : vehicles, most = largest(sizes), scale = lineScale(most);
    const slight = !isLoad && frame.scale < SCALE_FOR_ALL && every.length > 1000 ? +(most * SLIGHT).toPrecision(1) : 0;
    // The worst come last, so that a jammed carriageway is not hidden by its twin.
    const order = (orders[`${by} ${state.group}`] ??= every.map((at) => [at, classOf[by](at)]).sort((a, b) => a[1] - b[1] || sizes[a[0]] - sizes[b[0]]).map(([at]) => at));
    drawn = order.filter((at) => sizes[at] && (sizes[at] >= slight || fullness[at] >= 1) && frame.near.intersects(shapesOf()[at].box));
    const colour = (at) => (!isLoad ? traffic.colours[classOf[by](at)] : sizes[at] < most / 100 ? SLIGHT_LOAD : LOAD);
    onPlane(pen, frame, (stroke) => drawn.forEach((at) => stroke(shapes[at].path, colour(at), scale.widthOf(sizes[at]))));
    const busiest = firstOfEach(drawn.filter((at) => frame.seen.contains(shapes[at].middle)).sort((a, b) => sizes[b] - sizes[a]), nameOf);
    return {
      keys: [
        !isLoad && { title: `${TITLES[by]}, in the fuller direction`, isRows: true, swatches: traffic.classes[by].labels.map((label, at) => boxKey(traffic.colours[at], label)) },
        { title: `${isLoad ? places.who() : `Vehicles in ${traffic.period}`}, both ways`, swatches: scale.key(isLoad ? LOAD : "#555") },
      ],
      list: {
        title: "Busiest roads in view, at their busiest",
        rows: busiest.map((at) => ({ cells: [nameOf(at), number(sizes[at])], act: () => tell(plane.placeOf(shapes[at].middle), linesOf(at)) })),
        note: [
          slight && `Streets with under ${number(slight)} vehicles are left out until you zoom in, unless they are over capacity.`,
          loads.count > every.length && `The map holds the ${number(every.length)} busiest of ${number(loads.count)} stretches.`,
        ].filter(Boolean).join(" "),
      },
    };
  }

  function under(at, reach, frame) {
    const row = lineAt(plane, shapes, drawn, at, reach, frame);
    return row === undefined ? undefined : { lines: linesOf(row) };
  }

  // Each street, at its busiest stretch, which is its last.
  const listEntries = () => [...new Map(every.map((at) => [nameOf(at), at]))].reverse().map(([name, at]) => ({
    name, detail: "Street", view: "traffic", get box() { return shapesOf()[at].box; }, told: () => [plane.placeOf(shapes[at].middle), linesOf(at)],
  }));
  return { paint, under, listEntries, isForEveryone: () => measure() !== "load" };
}
