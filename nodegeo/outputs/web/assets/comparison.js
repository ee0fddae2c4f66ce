// The comparison's page: its maps, the rankings that lead to them, its address, and printing.
function makePageMap(frame) {
  // One finger scrolls the page, and two move the map.
  const dragging = !matchMedia("(pointer: coarse)").matches;
  frame.map = L.map(frame, { zoomSnap: 0.1, zoomControl: false, scrollWheelZoom: false, trackResize: false, keyboardPanDelta: 32, dragging });
  L.control.zoom({ position: "topright" }).addTo(frame.map);
  L.control.scale().addTo(frame.map);
  return frame.map;
}

function drawComparison(page, data) {
  const maps = new Map(), PARTS = ["view", "on", "at"];
  for (const figure of page.querySelectorAll("figure[data-scenario]")) {
    const given = prepareScenario(data, +figure.dataset.scenario);
    const views = (figure.dataset.views === "zones" ? listZoneViews : listLineViews)(given);
    if (Object.keys(views).length) maps.set(figure.id, { figure, given, views });
    else figure.remove();
  }

  // The address has the state of each map that is not on its first view, and the place to `go` to.
  const keys = ["go", ...[...maps.keys()].flatMap((id) => PARTS.map((part) => `${id}.${part}`))];
  const address = addressOf(Object.fromEntries(keys.map((key) => [key, ""])), restore);
  let state = address.read();
  const stateOf = (id) => Object.fromEntries(PARTS.map((part) => [part, state[`${id}.${part}`]]));
  const markChosen = (id) => maps.get(id).figure.parentElement.querySelectorAll("[data-key]")
    .forEach((button) => button.setAttribute("aria-pressed", button.dataset.key === state[`${id}.on`]));

  function draw(id) {
    const own = maps.get(id), { figure } = own;
    if (own.shown) return own.shown;
    own.shown = showDifferences(makePageMap(figure.querySelector(".differences")), own.given, own.views, {
      choice: figure.querySelector("select"),
      legend: figure.querySelector(".legend"),
      changed(isStep) {
        state = { ...state, go: id, ...Object.fromEntries(Object.entries(own.shown.state()).map(([part, value]) => [`${id}.${part}`, value])) };
        address[isStep ? "push" : "replace"](state);
        markChosen(id);
      },
    });
    const frame = figure.querySelector(".differences");
    frame.setAttribute("aria-label", `${figure.dataset.name}. ${frame.getAttribute("aria-label")}`);
    if (Object.values(stateOf(id)).some(Boolean)) own.shown.restore(stateOf(id));
    markChosen(id);
    return own.shown;
  }

  function restore(given) {
    const before = state;
    state = given;
    for (const [id, { shown }] of maps) {
      if (PARTS.some((part) => before[`${id}.${part}`] !== state[`${id}.${part}`])) shown?.restore(stateOf(id));
      markChosen(id);
    }
    if (state.go !== before.go) page.getElementById(state.go)?.scrollIntoView();
  }

  // Maps far down the page wait until they are near.
  for (const [id, { figure }] of maps) {
    new IntersectionObserver((seen) => seen.some((each) => each.isIntersecting) && draw(id), { rootMargin: "600px" }).observe(figure);
  }
  [...maps.keys()].slice(0, 2).forEach(draw);
  if (maps.has(state.go)) draw(state.go);
  page.getElementById(state.go)?.scrollIntoView();

  page.addEventListener("click", (event) => {
    const button = event.target.closest("[data-key]"), link = event.target.closest('a[href^="#"]:not(.leaflet-control a)');
    const figure = button?.closest(".finding").querySelector("figure");
    if (figure) {
      figure.querySelector(".differences").scrollIntoView({ block: "nearest" });
      draw(figure.id).pick(button.dataset.key);
    } else if (link) {
      event.preventDefault();
      address.push((state = { ...state, go: link.hash.slice(1) }));
      const target = page.getElementById(state.go);
      target.scrollIntoView();
      Object.assign(target, { tabIndex: -1 }).focus({ preventScroll: true });
    }
  });

  const refit = () => maps.forEach(({ shown }) => shown?.refit());
  addEventListener("resize", refit);
  // A map is painted before the paper is laid out, so it takes its printed size by a class.
  addEventListener("beforeprint", () => {
    page.body.classList.add("printing");
    refit();
    [...maps.keys()].forEach(draw);
  });
  addEventListener("afterprint", () => {
    page.body.classList.remove("printing");
    refit();
  });
  if (data.sites) drawSites(page, data);
}
