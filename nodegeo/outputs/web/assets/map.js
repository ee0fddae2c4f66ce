// Draws a result on a Leaflet map, and keeps the legend to what is showing.
function drawFlowMap(map, data) {
  const [panel, card, bar] = ["panel", "card", "replay"].map((id) => document.getElementById(id));
  const { unit, zones: { label } } = data, MOST_PLACES = 400, MOST_OF_A_ZONE = 150;
  const section = (name) => panel.querySelector(`[data-layer="${name}"]`), choice = (name) => document.getElementById(name);
  const isOn = (name) => section(name).querySelector("input").checked;
  const setKey = (name, swatches) => (section(name).querySelector(".key").innerHTML = swatches.join(""));

  // Everyone, and then each group. One that shares its jobs has everyone's figures for those.
  const unpacked = [];
  const peopleAt = (at) => (unpacked[at] ??= {
    ...data.people[at], loads: unpack(data.people[at].loads), roadLoads: unpack(data.people[at].roadLoads),
    tables: data.people[at].tables.map(unpackAll),
    zones: { ...(at ? peopleAt(0).zones : {}), ...unpackAll(data.people[at].zones) },
  });
  const people = () => peopleAt(choice("group")?.selectedIndex ?? 0), allJobs = peopleAt(0).zones.jobs, reasons = unpack(data.reasons.code);
  const who = () => (people() === peopleAt(0) ? "commuters" : "this group's commuters");

  const narrow = map.getSize().x < 700;
  panel.querySelector("details").open = !narrow;
  bar.hidden = !peopleAt(0).matched;
  const traffic = data.traffic && trafficOf(data);
  const corner = narrow ? [14, panel.offsetHeight + 44] : [panel.offsetWidth + 40, 24];
  map.fitBounds(data.view, { paddingTopLeft: corner, paddingBottomRight: [narrow ? 14 : 50, bar.offsetHeight + 44], maxZoom: 16, animate: false });
  map.setMaxZoom(19).attributionControl.setPrefix(false);
  if (data.streets.main.length || data.streets.minor.length) map.attributionControl.addAttribution(CREDIT);
  const tiles = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { maxZoom: 19, attribution: CREDIT });

  const plane = planeOf(map, data.view), centres = data.zones.centre.map(plane.point), scene = { selected: -1 };
  const levels = [
    ...data.areas.map(({ centre, chief, size }) => ({
      centres: centre.map(plane.point),
      name: (at) => (size[at] > 1 ? `${number(size[at])} zones around ${label[chief[at]]}` : label[chief[at]]),
    })),
    { centres, name: (row) => label[row] },
  ];
  const finest = levels.length - 1, ground = drawGround(plane, data, centres, scene, traffic), replay = replayOf(bar, data, () => refresh());
  const transit = data.transit && transitOf(plane, data.transit, section("riders"));
  const named = (data.zones.name ?? []).map((name, row) => ({ name: name.split(/, | #/)[0], at: centres[row], size: allJobs[row] + peopleAt(0).zones.workers[row] }))
    .filter(({ name }) => name).sort((a, b) => b.size - a.size);

  function facts(row) {
    const { zones } = people(), cost = (name, words) => zones[name][row] !== null && `${words}: ${number(zones[name][row])} ${unit}`;
    return [
      `Workers: ${number(zones.workers[row])}`, `Jobs: ${number(zones.jobs[row])}`,
      cost("mean_cost", "Mean commute"), cost("mean_cost_in", "Mean commute into it"), cost("closure_cost", "Closure cost"),
      zones.unmatched_workers[row] && `Unmatched workers: ${number(zones.unmatched_workers[row])}`,
      zones.unfilled_jobs[row] && `Unfilled jobs: ${number(zones.unfilled_jobs[row])}`,
      (zones.unmatched_workers[row] || zones.unfilled_jobs[row]) && `Reason: ${data.reasons.words[reasons[row]]}`,
      replay.isOn() && allJobs[row] && `Jobs filled so far: ${replay.percentFilled(row)}%`,
    ];
  }

  // The replay and a zone's own flows are always between zones.
  function levelFor(frame) {
    if (replay.isOn() || scene.selected >= 0) return finest;
    if (choice("level").value !== "auto") return +choice("level").value;
    return Math.max(0, levels.findLastIndex((level) => level.centres.filter((centre) => frame.seen.contains(centre)).length <= MOST_PLACES));
  }

  // Gives the rows of a table, the largest first, to `take`, as far as the slider has opened them.
  function eachFlow(level, take) {
    const { home, work, flow, cost } = people().tables[level], places = levels[level], stop = replay.stop(), isOn = replay.isOn();
    const made = (at, ink) => ({
      from: places.centres[home[at]], to: places.centres[work[at]], flow: flow[at],
      ink: ink ?? (isOn && replay.stopOf(cost[at]) > stop - replay.depth ? INKS.inward : INKS.flow),
      lines: () => [`From ${places.name(home[at])}`, `To ${places.name(work[at])}`, `Commuters: ${number(flow[at])}`,
        `${level < finest ? "Mean commute" : "Commute"}: ${number(cost[at])} ${unit}`],
    });
    for (let at = 0; at < flow.length; at++) if (!isOn || replay.stopOf(cost[at]) <= stop) take(home[at], work[at], flow[at], (ink) => made(at, ink));
  }

  function paintCity(pen, frame, widest) {
    const level = levelFor(frame), places = levels[level], table = people().tables[level], limit = isOn("flows") ? +choice("limit").value : 0;
    const seen = places.centres.map((centre) => frame.seen.contains(centre)), flows = [], own = [];
    eachFlow(level, (home, work, flow, made) => {
      if (home !== work) return flows.length < limit && (seen[home] || seen[work]) && flows.push(made());
      const lines = () => [places.name(home), `Live and work there: ${number(flow)}`, ...(level === finest ? facts(home) : [])];
      if (isOn("within") && seen[home]) own.push({ at: places.centres[home], value: flow, row: level === finest ? home : -1, lines });
    });
    // During the replay the scale holds still.
    const top = (isWithin) => table.flow.find((_, at) => (table.home[at] === table.work[at]) === isWithin);
    const room = ground.spacing(frame) * Math.sqrt(centres.length / places.centres.length);
    const circles = paintCircles(pen, frame, own, top(true), Math.max(2, Math.min(15, room / 6)), "rgb(255 255 255 / 60%)", INKS.within);
    const most = replay.isOn() ? top(false) : flows[0]?.flow, arrows = paintArrows(pen, frame, flows, most, widest);
    setKey("flows", most ? arrows.key(INKS.flow) : []);
    setKey("within", circles.key);
    section("within").hidden = top(true) === undefined;
    section("within").querySelector("span").textContent = level < finest ? "area" : "zone";

    const count = flows.length + own.length, drawn = [...flows.map(({ flow }) => flow), ...own.map(({ value }) => value)].reduce((a, b) => a + b, 0);
    const isAll = count === table.count, between = level < finest ? ` between ${number(places.centres.length)} areas of nearby zones` : "";
    const share = drawn / (people().matched || 1), circled = own.length ? ` and ${number(own.length)} circles` : "";
    const which = flows.length === limit && limit ? ` (the ${number(limit)} largest arrows in view${circled})` : "";
    choice("drawn").textContent = !table.count ? "" : isAll ? `Drawing every ${document.getElementById("left-out") ? "listed " : ""}flow${between}: ${percent(share > 0.998 ? 1 : share)} of ${who()}.`
      : `Drawing ${number(count)} of ${number(table.count)} flows${between}${which}: ${percent(Math.min(0.999, share))} of ${who()}.`;
    return { circles: circles.drawn, arrows: arrows.drawn };
  }

  function paintZone(pen, frame, widest) {
    const row = scene.selected, { zones, tables } = people(), table = tables[finest], flows = [], sides = {};
    for (const name of ["out", "in"]) {
      sides[name] = { total: zones[name][row], rows: [], isWhole: table.count === table.flow.length && !replay.isOn(), isOn: card.querySelector(`[data-side="${name}"] input`).checked };
    }
    eachFlow(finest, (home, work, flow, made) => {
      if (home !== row && work !== row) return;
      for (const [side, own, other, ink] of [[sides.out, home, work, INKS.flow], [sides.in, work, home, INKS.inward]]) {
        if (own !== row) continue;
        if (side.rows.length === MOST_OF_A_ZONE) side.isWhole = false;
        else if (side.rows.push({ other, flow, text: other === row ? "This zone" : label[other] }) && side.isOn && home !== work) flows.push(made(ink));
      }
    });
    ground.outline(pen, frame, row);
    const arrows = paintArrows(pen, frame, flows, flows[0]?.flow, widest);
    disc(pen, frame.pixel(centres[row]), 5, "#fff", "#111", 2);
    for (const [side, ink] of [[sides.out, INKS.flow], [sides.in, INKS.inward]]) side.key = flows.some((each) => each.ink === ink) ? arrows.key(ink) : [];
    fillCard(card, label[row], facts(row), sides, select);
    const drawn = flows.reduce((sum, { flow }) => sum + flow, sides.out.rows.find(({ other }) => other === row)?.flow ?? 0);
    choice("drawn").textContent = `Drawing one zone's flows: ${percent(drawn / (people().matched || 1))} of ${who()}.`;
    return { circles: [], arrows: arrows.drawn, reach: frame.scale * largest(flows.map(({ from, to }) => from.distanceTo(to))) };
  }

  function paintResiduals(pen, frame) {
    const { zones } = people(), kinds = { unmatched: zones.unmatched_workers, unfilled: zones.unfilled_jobs };
    // Against a busy zone's count, so that a handful left over does not look like a crisis.
    const most = Math.max(largest(zones.workers) / 4, ...Object.values(kinds).map(largest));
    return Object.entries(kinds).flatMap(([name, counts]) => {
      const circles = isOn(name) && !replay.isOn() && scene.selected < 0
        ? counts.map((value, row) => ({ at: centres[row], value, row, lines: () => [label[row], ...facts(row)] })).filter(({ value }) => value) : [];
      const { drawn, key } = paintCircles(pen, frame, circles, most, Math.max(4, Math.min(16, ground.spacing(frame) / 3)), `${INKS[name]}66`, INKS[name]);
      setKey(name, key);
      return drawn;
    });
  }

  let painted;
  const paintSymbols = plane.sheet((pen, frame) => {
    if (scene.view) {
      painted = { circles: [], arrows: [] };
      choice("thinned").textContent = `${traffic.thinning(frame)} ${choice("fewer").hidden ? "" : choice("fewer").textContent}`;
    } else {
      const left = paintResiduals(pen, frame), widest = Math.max(4.5, Math.min(9, Math.min(map.getSize().x, map.getSize().y) / 95));
      painted = (scene.selected < 0 ? paintCity : paintZone)(pen, frame, widest);
      painted.circles.unshift(...left);
    }
    if (isOn("names")) paintNames(pen, frame, named, narrow ? 6 : 16);
  });

  // The traffic takes the place of the commutes, and of all that belongs to them.
  function showView() {
    const { view } = scene, [colours, widths] = choice("traffic").querySelectorAll(".key");
    choice("traffic").hidden = !view;
    bar.hidden = view || !peopleAt(0).matched;
    for (const each of [choice("drawn"), choice("finder"), choice("left-out"), choice("group")?.parentElement]) if (each) each.hidden = view;
    if (!view) return;
    card.hidden = true;
    scene.shading = null;
    panel.querySelectorAll("[data-layer]").forEach((each) => (each.hidden ||= !["names", "tiles"].includes(each.dataset.layer)));
    panel.querySelectorAll("[data-view]").forEach((each) => (each.hidden = each.dataset.view !== view));
    colours.innerHTML = traffic.colourKey(view).join("");
    widths.innerHTML = traffic.widthKey().join("");
  }

  function refresh(withStreets = false) {
    const { zones, loads, tables } = people(), isReplay = replay.isOn(), isChosen = scene.selected >= 0, { home, work } = tables[finest];
    scene.view = panel.querySelector("#views :checked")?.value;
    scene.tiles = isOn("tiles");
    scene.loads = isOn("loads") && loads;
    scene.roadLoads = people().roadLoads;
    const shadedBy = zones[choice("shading").value] ?? unpackAll(data.access)[choice("shading").value];
    scene.shading = isReplay ? shadingOfJobs(replay.percentFilled, allJobs)
      : !isChosen && shadedBy ? shadingBy(shadedBy) : null;
    const shown = {
      flows: !isChosen && home.some((row, at) => row !== work[at]), frontier: isReplay && !isChosen && isOn("flows"),
      within: !isChosen, zones: !isReplay && !isChosen, filled: isReplay, loads: loads.some(Boolean), names: named.length,
      unmatched: !isReplay && !isChosen && zones.unmatched_workers.some(Boolean), unfilled: !isReplay && !isChosen && zones.unfilled_jobs.some(Boolean),
    };
    Object.entries(shown).forEach(([name, isShown]) => (section(name).hidden = !isShown));
    section("unmatched").querySelector("span").textContent = number(people().unmatched_workers);
    section("unfilled").querySelector("span").textContent = number(people().unfilled_jobs ?? peopleAt(0).unfilled_jobs);
    setKey(isReplay ? "filled" : "zones", scene.shading?.key ?? []);
    setKey("loads", scene.loads && shown.loads ? ground.loadKey(largest(loads)) : []);
    section("frontier").querySelector("span").textContent = `${number(replay.costAt(replay.depth))} ${unit}`;
    choice("level").disabled = isReplay;
    card.hidden = !isChosen;
    replay.describe(people(), allJobs);
    if (transit) section("riders").hidden = isReplay || isChosen;
    if (traffic) showView();
    transit?.paint();
    scene.tiles ? tiles.addTo(map) : tiles.remove();
    ground.shade();
    if (withStreets) ground.trace();
    paintSymbols();
  }

  function select(row) {
    scene.selected = row;
    if (narrow) panel.querySelector("details").open = false;
    refresh();
    if (row < 0) return;
    panel.scrollTop = 0;
    // Come closer if its longest flow is too short to read, and keep the zone clear of the panels.
    if (painted.reach && painted.reach < 60) {
      map.setZoomAround(data.zones.centre[row], map.getZoom() + Math.min(4, Math.log2(120 / painted.reach)), { animate: false });
    }
    const [top, bottom] = narrow ? [corner[1] + 60, card.offsetHeight + 140] : [corner[1], bar.offsetHeight + 60];
    map.panInside(data.zones.centre[row], { paddingTopLeft: [corner[0], top], paddingBottomRight: [30, bottom] });
  }

  // What is under the pointer: its tooltip's `lines`, and the `row` of the zone that a click chooses.
  const probe = document.createElement("canvas").getContext("2d");
  function under({ layerPoint: at }) {
    const frame = plane.frame(), flat = frame.flat(at), away = (row) => centres[row].distanceTo(flat) * frame.scale;
    if (scene.view) return { row: -1, lines: ground.streetAt(flat, frame) };
    const nearest = centres.reduce((best, _, row) => (away(row) < away(best) ? row : best), 0), isPoint = !data.zones.outline[nearest].length;
    const circle = painted.circles.findLast(({ centre, radius }) => centre.distanceTo(at) <= radius + 1);
    const onDot = isPoint && away(nearest) <= ground.dot(frame) + 1, inside = ground.zoneAt(flat);
    const row = circle?.row >= 0 ? circle.row : onDot || (inside < 0 && away(nearest) < 14) ? nearest : inside;
    const lines = circle?.lines() || (!(onDot && ground.dot(frame) > 3) && (painted.arrows.findLast(({ path }) => probe.isPointInPath(path, at.x, at.y))?.lines()
      || transit?.linkAt(flat, frame) || ground.streetAt(flat, frame))) || (row >= 0 && [label[row], ...facts(row)]);
    return { row, lines };
  }

  const tooltip = L.tooltip({ offset: [12, 0], opacity: 0.96 });
  map.on("mousemove", (event) => {
    const { row, lines } = map.dragging.moving() || L.Browser.mobile ? {} : under(event);
    map.getContainer().style.cursor = row >= 0 ? "pointer" : "";
    lines ? tooltip.setLatLng(event.latlng).setContent(textLines(lines)).addTo(map) : tooltip.remove();
  });
  map.on("mouseout movestart", () => tooltip.remove());
  map.on("click", (event) => {
    const { row } = under(event);
    select(row === scene.selected ? -1 : row);
  });
  card.querySelector(".close").addEventListener("click", () => select(-1));
  card.addEventListener("change", () => refresh());
  addEventListener("keydown", ({ key }) => key === "Escape" && select(-1));

  const find = choice("find");
  find.addEventListener("focus", () => choice("labels").append(...label.slice(0, 20000).map((text) => new Option(text, text))), { once: true });
  find.addEventListener("change", (event) => {
    event.stopPropagation();
    const text = find.value.trim().toLowerCase(), folded = label.map((each) => each.toLowerCase());
    const row = folded.includes(text) ? folded.indexOf(text) : folded.findIndex((each) => each.includes(text));
    find.setCustomValidity(row < 0 ? "No zone has this name or id." : "");
    if (find.reportValidity()) select(text ? row : -1);
  });
  levels.forEach(({ centres: { length } }, at) => choice("level").add(new Option(at < finest ? `${number(length)} areas` : "zones", at)));
  choice("level").parentElement.hidden = !finest;
  choice("limit").parentElement.hidden = peopleAt(0).tables[finest].count <= +choice("limit").options[0].value;
  choice("fewer").hidden = data.loads.count === data.loads.lines.length;
  choice("fewer").textContent = `The ${number(data.loads.lines.length)} busiest of ${number(data.loads.count)} stretches.`;
  panel.addEventListener("change", () => refresh(true));
  // A sheet of paper shows what the screen does, shrunk to fit.
  addEventListener("beforeprint", () => {
    const { x, y } = map.getSize(), sizes = { width: `${x}px`, height: `${y}px`, zoom: Math.min(1, 960 / x, 700 / y) };
    Object.entries(sizes).forEach(([name, value]) => document.body.style.setProperty(`--${name}`, value));
  });
  refresh(true);
}
