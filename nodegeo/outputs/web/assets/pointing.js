// Reads a map's values by mouse, by touch, and by keyboard, whose arrows move the map under a cross.
// `under(latlng, reach)` says what lies within `reach` pixels: its tooltip's `lines`, and any `choose()`
// for a click, a tap or Enter. `missed()` is called for one of those on nothing.
function addPointing(map, under, missed = () => {}) {
  const REACH = { mouse: 6, touch: 16, keys: 24 };
  const container = map.getContainer(), tooltip = L.tooltip({ offset: [12, 0], opacity: 0.97 });
  const cross = element("div", "cross"), spoken = element("div", "unseen");
  cross.append(element("span", "", "Arrow keys move the map. Enter chooses."));
  cross.hidden = true;
  spoken.setAttribute("aria-live", "polite");
  container.append(cross, spoken);
  container.setAttribute("role", "region");
  container.setAttribute("aria-label", "Map. Arrow keys move it, plus and minus zoom, and Enter chooses what is at its centre.");
  let device = "mouse";

  const hide = () => tooltip.remove();
  const show = (place, lines) => (lines ? tooltip.setLatLng(place).setContent(textLines(lines)).addTo(map) : hide());
  function tell(place, lines) {
    show(place, lines);
    spoken.textContent = lines?.filter(Boolean).join(". ") ?? "";
  }
  function pick(place, reach) {
    const found = under(place, reach);
    if (!found) missed();
    if (found?.choose) found.choose();
    tell(place, found?.choose ? undefined : found?.lines);
  }
  const readCentre = () => cross.hidden || tell(map.getCenter(), under(map.getCenter(), REACH.keys)?.lines);

  container.addEventListener("pointerdown", () => (cross.hidden = true));
  for (const type of ["pointerdown", "pointermove"]) {
    container.addEventListener(type, ({ pointerType }) => (device = pointerType === "mouse" ? "mouse" : "touch"));
  }
  map.on("mousemove", ({ latlng, originalEvent: { target } }) => {
    if (device !== "mouse") return;
    const found = map.dragging.moving() || target.closest(".leaflet-control") ? undefined : under(latlng, REACH.mouse);
    container.style.cursor = found?.choose ? "pointer" : "";
    show(latlng, found?.lines);
  });
  map.on("mouseout", () => device === "mouse" && hide());
  map.on("movestart", hide);
  map.on("click", ({ latlng }) => pick(latlng, REACH[device]));
  // After the layers have been painted again.
  map.on("moveend", () => setTimeout(readCentre));
  container.addEventListener("keyup", ({ target, key }) => {
    if (target !== container || !cross.hidden || !/^(Tab|Arrow)/.test(key)) return;
    cross.hidden = false;
    readCentre();
  });
  container.addEventListener("keydown", ({ target, key }) => target === container && key === "Enter" && pick(map.getCenter(), REACH.keys));
  container.addEventListener("blur", () => {
    if (!cross.hidden) hide();
    cross.hidden = true;
  });
  return { show: tell, hide };
}
