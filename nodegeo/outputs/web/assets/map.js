// Draws a result on a Leaflet map. All that it shows follows from `state`, which the address keeps.
//
// A view has `paint(pen, frame)`, which returns its legend's `keys` and its `list`, and
// `under(at, reach, frame)`, as `addPointing` asks. It may `colour()` the zones and show their edges,
// and add `facts(row)` to a zone's card and entries to the search.
function drawFlowMap(map, data) {
  const [panel, card, legend, listing] = ["panel", "card", "legend", "listing"].map((id) => document.getElementById(id));
  const control = (name) => panel.querySelector(`[name="${name}"]`), all = (selector) => [...panel.querySelectorAll(selector)];
  const FIRST = { view: "commutes", by: "", route: "", group: "", upto: "", flows: "", level: "", tiles: "", place: "", at: "" };
  const state = { ...FIRST }, scene = {}, address = addressOf(FIRST, restore), raise = makeSheet(map, panel);
  const plane = planeOf(map, data.view), places = placesOf(plane, data, state), ground = groundOf(plane, data, places, scene), edits = editsOf(plane, data.edits);
  const whole = L.bounds([...data.view.map(plane.point), ...data.outside.map((row) => places.finest.centres[row])]);
  const core = data.zones.id.length > 30 ? places.findCore(edits.entries.flatMap(({ box }) => [box.min, box.max]).filter((at) => whole.contains(at))) : whole;
  let home, isSettled = false;

  // The centre and zoom that show a box of the plane, clear of the search box.
  function fit(box, closest) {
    const size = map.getSize().subtract([map.getSize().x / 16, 84]), { x, y } = box.getSize();
    const zoom = Math.min(closest, Math.floor(10 * (16 + Math.log2(Math.min(Math.max(size.x, 40) / x, Math.max(size.y, 40) / y)))) / 10);
    return [plane.placeOf(box.getCenter().subtract([0, 12 * 2 ** (16 - zoom)])), zoom];
  }
  const showBox = (box, withWhole) => map.setView(...fit(withWhole ? L.bounds([box.min, box.max, whole.min, whole.max]) : box, 15), { animate: false });
  // The first view is of all the zones, unless nearly everyone is in a far smaller part.
  const findHome = () => [whole, core].map((box) => fit(box, 16)).reduce((wide, close) => (close[1] > wide[1] + 0.5 ? close : wide));
  const goHome = () => map.setView(...home, { animate: false });

  // A place with its main partners. One that lies far off is shown with the rest, not alone in the void.
  function showPlace(place) {
    const { level, row } = place, partners = Object.keys(SIDES).flatMap((side) => partnersOf(places, place, side).slice(0, 5));
    const box = L.bounds([row, ...partners.map((each) => each.row)].map((each) => level.centres[each]));
    showBox(box.pad(0.1), !whole.pad(0.1).contains(level.centres[row]));
  }

  // A step that Back undoes. It may `move` the map too.
  function change(changes, move) {
    address.push(Object.assign(state, changes));
    refresh(move);
  }
  function adjust(changes) {
    Object.assign(state, changes);
    refresh();
    keepSoon();
  }
  // Browsers refuse to rewrite an address as often as a slider moves.
  const keepSoon = L.Util.throttle(() => address.replace(state), 400);
  function choose(place, move = () => place && !plane.frame().seen.contains(place.level.centres[place.row]) && showPlace(place)) {
    const wasInPanel = panel.contains(document.activeElement);
    change({ place: place ? places.keyOf(place) : "" }, move);
    if (place) panel.querySelector(".scroll").scrollTop = 0;
    if (wasInPanel) (place ? card : listing).focus({ preventScroll: true });
  }
  const pickPlace = (place, ...first) => ({
    lines: places.describe(place, ...first), choose: () => choose(places.keyOf(place) === state.place ? undefined : place, () => {}),
  });
  function tell(place, lines) {
    raise(false);
    map.panInside(place, { padding: [30, 60], animate: false });
    pointer.show(place, lines);
  }

  const page = { map, plane, data, places, state, ground, change, adjust, choose, pickPlace, showBox, tell, closeness: () => map.getZoom() - home[1] };
  const makers = {
    commutes: () => commutesView(page), zones: () => shadedView(page, "zones"), access: () => shadedView(page, "access"), left: () => leftOverView(page),
    traffic: () => trafficView(page), transit: () => transitView(page, control("route")), replay: () => replayView(page, document.getElementById("replay")),
  };
  const views = Object.fromEntries(all("#views input").map(({ value }) => [value, makers[value]()])), view = () => views[state.view];
  places.levels.forEach(({ key }) => control("level").add(new Option(key.replace("-", " "), key)));

  function paintNames(pen, frame, gapOf = () => 1) {
    const hasDistricts = data.firstLevel === 0 && places.districts, isClose = page.closeness() >= 0.75 || !hasDistricts;
    const named = [...places.districtNames, ...(isClose ? places.zoneNames : [])].filter(({ level, row }) => frame.seen.contains(level.centres[row]));
    const screen = L.bounds([frame.seen.min, frame.seen.max].map(frame.pixel)), { x, y } = map.getSize(), { min, max } = screen;
    const controls = [L.bounds(min, min.add([316, 52])), L.bounds([max.x - 50, min.y], [max.x, min.y + 160])];
    const labels = named.map((each) => ({ ...each, pixel: frame.pixel(each.level.centres[each.row]), gap: gapOf(each) + 1 }));
    paintLabels(pen, labels, screen, Math.max(9, Math.min(30, (x * y) / 28000)), controls);
  }

  function paintView(pen, frame) {
    if (page.chosen) ground.outline(pen, frame, page.chosen);
    const { keys, list, gapOf } = view().paint(pen, frame);
    edits.paint(pen, frame);
    paintNames(pen, frame, gapOf);
    fillLegend(legend, [...keys, ...edits.keys, ...ground.keys]);
    fillListing(listing, list);
  }

  function paintGround(pen, frame) {
    Object.assign(scene, { colour: view().colour?.(), hasEdges: view().hasEdges?.(frame), hasTiles: state.tiles });
    ground.paint(pen, frame);
  }

  function refresh(move) {
    isSettled = false;
    if (!Object.hasOwn(views, state.view)) state.view = FIRST.view;
    page.chosen = places.find(state.place);
    all("[data-view]").forEach((each) => (each.hidden = !each.dataset.view.split(" ").includes(state.view)));
    all("#views input").forEach((each) => (each.checked = each.value === state.view));
    all("select").forEach((each) => (each.selectedIndex = Math.max(0, [...each.options].findIndex(({ value }) => value === state[each.name]))));
    control("level").parentElement.hidden ||= places.levels.length === 1 || Boolean(page.chosen);
    if (view().isForEveryone?.() && control("group")) control("group").parentElement.hidden = true;
    control("tiles").checked = Boolean(state.tiles);
    state.tiles ? tiles.addTo(map) : tiles.remove();
    card.hidden = !page.chosen;
    if (page.chosen) fillCard(card, places, page.chosen, page.chosen.level === places.finest ? view().facts?.(page.chosen.row) : undefined, choose);
    pointer.hide();
    move?.();
    isSettled = true;
    sheets.forEach((repaint) => repaint());
  }

  function restore(kept) {
    Object.assign(state, kept);
    refresh(() => goToPosition(map, kept.at) || goHome());
  }

  map.setMaxZoom(19).attributionControl.setPrefix(false);
  map.getContainer().style.background = ground.background;
  if (data.isOsm) map.attributionControl.addAttribution(CREDIT);
  const tiles = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { maxZoom: 19, attribution: CREDIT, crossOrigin: true });
  const sheets = [paintGround, paintView].map((paint) => plane.sheet((pen, frame) => isSettled && paint(pen, frame)));
  const pointer = addPointing(map, (place, reach) => {
    const frame = plane.frame(), at = plane.point(place), edit = edits.under(at, reach, frame), found = view().under(at, reach, frame);
    return edit ? { ...found, lines: [...edit.lines, ...(found?.lines ?? [])] } : found;
  }, () => page.chosen && choose());

  addSearch(map, "Find a district, zone or street", () => [...places.listEntries(), ...(views.traffic?.listEntries() ?? []), ...edits.entries], (entry) => {
    if (entry.place) return choose(entry.place, () => showPlace(entry.place));
    change({ view: entry.view ?? state.view, place: "", at: "" }, () => showBox(entry.box));
    if (entry.told) tell(...entry.told());
  });
  addButtons(map, [
    ["home", "Home: back to the first view", () => change({ place: "", at: "" }, goHome)],
    ["save", "Save as an image", () => {
      const parts = element("div", "panel");
      parts.append(...all(".headline, .card, .legend, .explained, .listing, .sources").map((each) => each.cloneNode(true)));
      savePicture(map, document.title, [parts]);
    }],
  ]);

  panel.addEventListener("change", ({ target: { name, type, value, checked } }) => {
    if (name) change({ ...(name === "view" && { by: "" }), [name]: type !== "checkbox" ? value : checked ? "on" : "" });
  });
  addEventListener("keydown", ({ key }) => key === "Escape" && (page.chosen ? choose() : pointer.hide()));
  // The first view is left out of the address, so that a link to it fits any screen.
  map.on("moveend", () => {
    const isHome = Math.abs(page.closeness()) < 0.01 && map.project(map.getCenter()).distanceTo(map.project(home[0])) < 3;
    state.at = isHome ? "" : positionOf(map);
    address.replace(state);
  });
  map.on("resize", () => {
    home = findHome();
    if (!state.at) goHome();
  });
  // A sheet of paper shows what the screen does, shrunk to fit.
  addEventListener("beforeprint", () => {
    const { x, y } = map.getSize(), sizes = { width: `${x}px`, height: `${y}px`, zoom: Math.min(1, 700 / x, 700 / y) };
    Object.entries(sizes).forEach(([name, value]) => document.body.style.setProperty(`--${name}`, value));
  });
  home = findHome();
  restore(address.read());
}
