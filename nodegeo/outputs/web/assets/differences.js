// One map of what a scenario changes: its choice of views, its legend, its search and its buttons.
function prepareScenario(data, index) {
  const scenario = data.scenarios[index];
  const zones = Object.fromEntries(["id", "label", "centre", "outline"].map((key) => [key, data.zones[key].concat(scenario.newZones[key])]));
  const members = scenario.districts.map(() => []);
  scenario.districtOf.forEach((district, row) => members[district]?.push(row));
  // A name stands on the zone nearest to the middle of a district's zones, and so on land.
  const districts = scenario.districts.map(({ name, lines }, at) => {
    const rows = members[at], middle = [0, 1].map((axis) => rows.map((row) => zones.centre[row][axis]).sort((a, b) => a - b)[rows.length >> 1]);
    const away = (place) => Math.hypot(place[0] - middle[0], place[1] - middle[1]);
    return rows.length && { name, rows, read: () => [name, ...lines], centre: rows.map((row) => zones.centre[row]).sort((a, b) => away(a) - away(b))[0] };
  }).filter(Boolean);
  return { data, scenario, zones, districts, palette: data.palette };
}

// What every map of a comparison has around its edge.
function furnish(map, credit) {
  map.getContainer().classList.add("differences");
  map.attributionControl.setPrefix(false);
  if (credit) map.attributionControl.addAttribution(CREDIT);
}

// `views` are by name, the first to open on. `changed(isStep)` is called when the reader changes the state.
function showDifferences(map, given, views, { choice, legend, changed = () => {} }) {
  const { data, scenario, zones, districts } = given, decode = decoderFor(data.view), [first] = Object.keys(views);
  const scene = { pins: [] }, made = {};
  const nearView = ([lat, lon]) => [lat, lon + 360 * Math.round(((data.view[0][1] + data.view[1][1]) / 2 - lon) / 360)];
  // Paper has no search box or buttons to keep clear of.
  const margins = () => (document.body.classList.contains("printing") ? { padding: [20, 20] } : { paddingTopLeft: [24, 60], paddingBottomRight: [44, 30] });
  const fit = (places, maxZoom) => map.fitBounds(places, { ...margins(), maxZoom, animate: false });
  furnish(map, data.creditsOpenStreetMap);
  fit(data.view, 16);
  const { repaint, under } = paintDifferences(map, given, scene), pointing = addPointing(map, under);
  const rankingOf = (kind) => scenario.rankings.find((each) => each.kind === kind) ?? { rows: [] };

  // Finds a thing by its key, such as "zone:3".
  function find(key) {
    const [, kind, id] = key.match(/^(\w+):(.*)$/s) ?? [];
    if (kind === "district") return districts.find(({ name }) => name === id);
    if (kind === "zone" && /^\d+$/.test(id) && zones.centre[id]) {
      return { rows: [+id], row: +id, centre: zones.centre[id], read: () => [zones.label[id], ...(scene.view.read?.(+id) ?? [])] };
    }
    if (kind === "street") {
      const own = (scene.view.strokes ?? []).filter(({ name }) => name === id), peak = own.at(-1);
      return peak && { lines: own.map(({ line }) => line), centre: decode(peak.line)[0], read: () => [id, "Where it changes most:", ...peak.read()] };
    }
    const { rows, heads } = rankingOf(kind === "route" ? "Route" : "Road"), row = rows.find((each) => each.key === key);
    return row?.lines.length ? { lines: row.lines, centre: nearView(row.place), read: () => [row.name, ...heads.map((head, at) => `${head}: ${row.cells[at]}`)] } : undefined;
  }

  function show(name, key = "") {
    choice.value = Object.hasOwn(views, name) ? name : first;
    const view = (scene.view = made[choice.value] ??= views[choice.value][1]());
    const ranked = rankingOf({ [scenario.leadsWith]: "Zone", [data.period ? "volume" : "loads"]: "Road" }[choice.value]);
    scene.pins = ranked.rows.flatMap((row, at) => [find(row.key)].filter(Boolean).map((found) => ({ ...found, place: found.centre, rank: at + 1 })));
    scene.chosen = find(key);
    scene.key = scene.chosen ? key : "";
    const editKeys = [...new Set(scenario.edits.map(({ label }) => (view.strokes ? "the edit" : label)))]
      .map((label) => lineKey(view.strokes ? "none" : INK, 1.5, label, label === "closed" ? "2 4" : "none", HALO));
    const pinKey = scene.pins.length && swatch(18, 18, `<circle cx="9" cy="9" r="8" fill="#fff" stroke="${INK}"/>`
      + '<text x="9" y="13" text-anchor="middle" font-family="sans-serif" font-size="11" font-weight="700">1</text>', `${ranked.kind.toLowerCase()}s most affected`);
    legend.replaceChildren(element("p", "", view.caption),
      Object.assign(element("div", "keys"), { innerHTML: [...view.keys, ...editKeys, pinKey].filter(Boolean).join("") }));
    pointing.hide();
    repaint();
  }

  // The first view takes in the edit and the large changes. Faint ones reach far, and are left off.
  function goHome() {
    const view = (made[first] ??= views[first][1]()), most = largest((view.strokes ?? []).map(({ change }) => Math.abs(change)));
    const strong = [...data.palette.reds.slice(2), ...data.palette.blues.slice(2), ENDED];
    const places = [
      ...(view.strokes ?? []).filter(({ change }) => Math.abs(change) >= most / 8).flatMap(({ line }) => decode(line)),
      ...zones.centre.filter((_, row) => strong.includes(view.fill?.(row))),
      ...(view.dots ?? []).map(({ row }) => zones.centre[row]),
      ...rankingOf(view.strokes ? "Road" : "Zone").rows.flatMap(({ key }) => [find(key)?.centre].filter(Boolean)),
    ].filter((place) => L.latLngBounds(data.view).pad(0.1).contains(place));
    fit(data.view, 16);
    const edited = scenario.edits.flatMap(({ lines, points }) => [...lines.flatMap(decode), ...points.map(nearView)]);
    if (places.length) fit(L.latLngBounds([...places, ...edited]).pad(0.08), Math.min(16, map.getZoom() + (view.strokes ? 3 : 1.8)));
  }

  function choose(key) {
    const roads = Object.keys(views).find((name) => name === "volume" || name === "loads");
    const name = key.startsWith("route:") ? "riders" : key.startsWith("road:") && ["riders", "flows"].includes(choice.value) ? roads : choice.value;
    show(name, key);
    if (!scene.chosen) return;
    const { rows, lines, centre, read } = scene.chosen;
    const places = lines?.flatMap(decode) ?? rows.flatMap((row) => [zones.centre[row], ...(rows.length > 1 ? [] : zones.outline[row].flatMap(decode))]);
    fit(L.latLngBounds(places).pad(rows?.length === 1 ? 0.6 : 0.2), lines ? 15 : 16);
    pointing.show(centre, read());
  }

  // A step moves the map and changes what it shows, and Back undoes both at once.
  let isBusy = false;
  const quietly = (act) => (...values) => {
    isBusy = true;
    act(...values);
    isBusy = false;
  };
  const step = (act) => (...values) => {
    quietly(act)(...values);
    changed(true);
  };
  let isHome = true;
  const reset = () => {
    show(first);
    goHome();
    isHome = true;
  };
  const pick = step((key) => {
    choose(key);
    isHome = false;
  });

  Object.entries(views).forEach(([name, [title]]) => choice.add(new Option(title, name)));
  choice.addEventListener("change", step(() => show(choice.value, scene.key)));
  addSearch(map, "Find a place or a road", () => [
    ...districts.map(({ name }) => ({ name, detail: "District", key: `district:${name}` })),
    ...zones.label.map((name, row) => ({
      name, key: `zone:${row}`, also: zones.id[row], detail: [scenario.districts[scenario.districtOf[row]]?.name, censusFormOf(zones.id[row])].filter(Boolean).join(", ") || "Zone",
    })),
    ...[...new Set(made[first].strokes?.map(({ name }) => name))].filter(Boolean).map((name) => ({ name, detail: "Road or route", key: `street:${name}` })),
  ], ({ key }) => pick(key));
  addButtons(map, [
    ["home", "Back to the first view", step(reset)],
    ["save", "Save as an image", () => savePicture(map, `${scenario.name}: ${choice.selectedOptions[0].text}`, [legend, ...(data.note ? [element("p", "", data.note)] : [])])],
  ]);
  reset();
  map.on("moveend", () => {
    if (isBusy) return;
    isHome = false;
    changed(false);
  });

  return {
    pick,
    state: () => ({ view: choice.value === first ? "" : choice.value, on: scene.key, at: isHome ? "" : positionOf(map) }),
    restore: quietly(({ view, on, at }) => {
      show(view, on);
      isHome = !goToPosition(map, at);
      if (isHome) goHome();
    }),
    // After its frame has changed size.
    refit: quietly(() => {
      map.invalidateSize({ animate: false });
      if (isHome) goHome();
    }),
  };
}

// The map of a notebook, which has every view.
function drawDifferences(map, data) {
  const given = prepareScenario(data, 0), choice = element("select", ""), legend = element("div", "legend"), panel = element("div", "box");
  choice.setAttribute("aria-label", "What the map shows");
  panel.append(element("p", "lead", given.scenario.lead), choice, legend);
  L.DomEvent.disableClickPropagation(panel);
  Object.assign(L.control({ position: "bottomleft" }), { onAdd: () => panel }).addTo(map);
  showDifferences(map, given, { ...listZoneViews(given), ...listLineViews(given) }, { choice, legend });
}
