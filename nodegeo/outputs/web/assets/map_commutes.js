// Arrows from home to work, for the view of commutes and for the replay.
function flowsOf({ map, data, places, state, ground, closeness, tell, pickPlace }) {
  const FEW_DOZEN = 40, MOST_BY_ZOOM = 100, probe = document.createElement("canvas").getContext("2d");
  const room = () => Math.min(map.getSize().x, map.getSize().y);
  let level, arrows = [], circles = [];

  function linesOf(at) {
    const { home, work, flow, cost } = places.tableOf(level);
    return [`From ${level.title(home[at])}`, `To ${level.title(work[at])}`, `Commuters: ${number(flow[at])}`,
      cost[at] !== null && `${level === places.finest ? "Commute" : "Mean commute"}: ${number(cost[at])} ${data.unit}`];
  }

  return {
    // More are drawn as one comes closer.
    limit: () => +state.flows || Math.round(Math.min(MOST_BY_ZOOM, FEW_DOZEN + 10 * Math.max(0, closeness())) * Math.min(1, room() / 500)),

    // The largest rows of a level's table that it `admits`: those with both ends in view, or if they are few, either.
    inView(its, frame, limit, admits = () => true) {
      const { home, work } = places.tableOf(its), seen = its.centres.map((centre) => frame.seen.contains(centre));
      function take(ends) {
        const rows = [];
        for (let at = 0; at < home.length && rows.length < limit; at++) if (home[at] !== work[at] && seen[home[at]] + seen[work[at]] >= ends && admits(at)) rows.push(at);
        return rows;
      }
      const inside = take(2);
      return inside.length >= LISTED ? inside : take(1);
    },

    // `inked` has rows of the level's table, each with its ink. Circles are for the rows `within` a place.
    paint(pen, frame, its, inked, within = [], most = undefined) {
      level = its;
      const { home, work, flow } = places.tableOf(level), apart = ground.spacing(frame) * Math.sqrt(places.finest.centres.length / level.centres.length);
      const widest = Math.max(3, Math.min(room() / (level === places.districts ? 32 : 75), apart / 5));
      circles = within.map((at) => ({ at: level.centres[home[at]], value: flow[at], row: home[at] }));
      const top = largest(circles.map(({ value }) => value)), radii = new Map(circles.map(({ row, value }) => [row, Math.max(2, widest * Math.sqrt(value / top))]));
      arrows = inked.sort((a, b) => a[0] - b[0]).map(([at, ink]) => ({
        at, ink, flow: flow[at], from: level.centres[home[at]], to: level.centres[work[at]], gaps: [home[at], work[at]].map((row) => radii.get(row) ?? 3),
      }));
      const arrowKey = paintArrows(pen, frame, arrows, most ?? arrows[0]?.flow, Math.max(7, Math.min(level === places.finest ? 10 : 14, room() / 50)));
      const ends = new Set(arrows.flatMap(({ at }) => [home[at], work[at]]));
      ends.forEach((row) => radii.has(row) || disc(pen, frame.pixel(level.centres[row]), 1.8, "#17457a"));
      const circleKey = paintCircles(pen, frame, circles, top, [2, widest], "rgb(255 255 255 / 90%)", "#17457a");
      return {
        circleKey, arrowKey: (ink) => (arrows.some((each) => each.ink === ink) ? arrowKey(ink) : []),
        gapOf: (place) => (place.level === level && radii.get(place.row)) || 2,
        commuters: [...arrows.map((each) => each.flow), ...circles.map(({ value }) => value)].reduce((a, b) => a + b, 0),
        rows: arrows.slice(0, LISTED).map(({ at, middle }) => ({
          cells: [`${level.name(home[at])} \u2192 ${level.name(work[at])}`, number(flow[at])], act: () => tell(map.layerPointToLatLng(middle), linesOf(at)),
        })),
      };
    },

    under(at, reach, frame, ...ofZone) {
      const circle = circleAt(circles, at, reach / 3, frame), { x, y } = frame.pixel(at);
      if (circle) return pickPlace({ level, row: circle.row }, `Live and work there: ${number(circle.value)}`);
      // The arrows take only part of the reach, to leave the places under them within it.
      probe.lineWidth = (2 * reach) / 3;
      const found = arrows.find(({ path }) => probe.isPointInPath(path, x, y)) ?? arrows.find(({ path }) => probe.isPointInStroke(path, x, y));
      if (found) return { lines: linesOf(found.at) };
      const zone = ground.zoneAt(at, reach, frame);
      return zone >= 0 ? pickPlace({ level, row: level.of[zone] }, ...ofZone.map((line) => line(zone))) : undefined;
    },
  };
}

// The view of commutes: the largest flows in view, or those of the chosen place.
function commutesView(page) {
  const MOST_PLACES = 160, { data, places, state, closeness } = page, flows = flowsOf(page);

  function levelFor(frame) {
    const asked = page.chosen?.level ?? places.levels.find(({ key }) => key === state.level);
    const fitting = closeness() < 0.75 ? 0 : places.levels.findLastIndex(({ centres }) => centres.filter((centre) => frame.seen.contains(centre)).length <= MOST_PLACES);
    return asked ?? places.levels[Math.max(data.firstLevel, fitting)];
  }

  function paintPlace(pen, frame, place) {
    const sides = [["out", INKS.flow], ["in", INKS.inward]], isOwn = ({ row }) => row === place.row;
    const inked = sides.flatMap(([side, ink]) => partnersOf(places, place, side).filter((each) => !isOwn(each)).slice(0, +state.flows || 15).map(({ at }) => [at, ink]));
    const drawn = flows.paint(pen, frame, place.level, inked), table = places.tableOf(place.level);
    const crossing = (table.out[place.row] ?? 0) + (table.in[place.row] ?? 0) - 2 * (partnersOf(places, place, "out").find(isOwn)?.flow ?? 0);
    return {
      keys: sides.map(([side, ink]) => ({ title: `${places.who()} ${side === "out" ? "going out" : "coming in"}`, swatches: drawn.arrowKey(ink) })),
      list: { note: inked.length && `Drawing ${counted(inked.length, "flow")}: ${percent(Math.min(1, drawn.commuters / crossing + 0.0005))} of those who commute in or out.` },
    };
  }

  function paint(pen, frame) {
    if (page.chosen) return paintPlace(pen, frame, page.chosen);
    const level = levelFor(frame), table = places.tableOf(level), { home, work } = table, rows = flows.inView(level, frame, flows.limit()), within = [];
    // Circles are for the ends of the arrows, and for any place whose own flow is as large.
    const ends = new Set(rows.flatMap((at) => [home[at], work[at]])), smallest = rows.length < flows.limit() || level === places.districts ? Infinity : rows.at(-1);
    home.forEach((row, at) => row === work[at] && (ends.has(row) || (at < smallest && within.length < MOST_PLACES))
      && frame.seen.contains(level.centres[row]) && within.push(at));
    const drawn = flows.paint(pen, frame, level, rows.map((at) => [at, INKS.flow]), within), count = rows.length + within.length;
    const between = level.noun === "area" ? `${number(level.centres.length)} areas of nearby zones` : `${level.noun}s`;
    const share = drawn.commuters / (places.people().matched || 1), isAll = count === table.count, listed = data.isCut && level !== places.districts ? "listed " : "";
    const which = isAll ? `every ${listed}flow` : `${number(count)} of ${number(table.count)} ${listed}flows`;
    return {
      gapOf: drawn.gapOf,
      keys: [{ title: `${places.who()}, from home to work`, swatches: drawn.arrowKey(INKS.flow) }, { title: `Live and work in one ${level.noun}`, swatches: drawn.circleKey }],
      list: {
        title: "Largest flows in view", rows: drawn.rows, hint: `Choose a place on the map for its own flows.${level === places.finest || state.level ? "" : " Zoom in for more detail."}`,
        note: table.count ? `Drawing ${which} between ${between} and within them: ${percent(isAll && share > 0.998 ? 1 : Math.min(0.999, share))} of commuters.` : "There are no commutes to draw.",
      },
    };
  }

  return { paint, under: flows.under, hasEdges: (frame) => levelFor(frame) === places.finest };
}
