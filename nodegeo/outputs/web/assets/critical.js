// The map of the critical links. A road's name in a table goes to it.
function drawCriticalLinks(target, { title, view, streets, links, limits, colours, labelled, creditsOpenStreetMap }) {
  const decode = decoderFor(view), widths = [1.5, 2, 3, 4.5, 6];
  // One finger scrolls the page, and two move the map.
  const dragging = !matchMedia("(pointer: coarse)").matches;
  const map = L.map(target, { preferCanvas: true, scrollWheelZoom: false, zoomSnap: 0.1, zoomControl: false, keyboardPanDelta: 32, dragging });
  map.getContainer().map = map;
  const goHome = () => map.fitBounds(view, { paddingTopLeft: [16, 56], paddingBottomRight: [16, 16], maxZoom: 17, animate: false });
  goHome();
  map.attributionControl.setPrefix(false);
  if (creditsOpenStreetMap) map.attributionControl.addAttribution(CREDIT);
  const tiles = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { opacity: 0.5, attribution: CREDIT, crossOrigin: true });
  L.control.zoom({ position: "topright" }).addTo(map);
  L.control.layers({}, { "Background map (online)": tiles }, { collapsed: false, position: "bottomright" }).addTo(map);
  L.control.scale().addTo(map);
  L.polyline([...streets.main, ...streets.minor].map(decode), { color: "#c4c8cc", weight: 1, interactive: false }).addTo(map);

  const mostCutOff = largest(links.map((link) => link.cut_off)), drawn = new Map();
  for (const link of [...links].reverse()) {
    const band = limits.filter((limit) => link.hours_lost >= limit).length;
    const look = link.cut_off
      ? { color: colours[0], weight: 2.5 + 6 * Math.sqrt(link.cut_off / mostCutOff) }
      : { color: colours[band + 1], weight: widths[band] };
    const lines = [
      `${link.rank}. ${link.name}`,
      link.place,
      `Commuters on it: ${number(link.load)}`,
      link.cut_off && `Cut off: ${number(link.cut_off)}`,
      `Hours lost: ${link.hours_lost < 0 ? "−" : ""}${number(Math.abs(link.hours_lost))}${link.with_traffic ? ", with traffic" : ""}`,
      link.detour && `Detour: ${link.detour}`,
    ];
    drawn.set(link.rank, { lines, shape: L.polyline(link.lines.map(decode), { ...look, interactive: false }).addTo(map) });
  }
  for (const rank of new Set(labelled.filter((each) => drawn.has(each)))) {
    const width = 11 + 7 * String(rank).length;
    const icon = L.divIcon({ className: "pin", html: String(rank), iconSize: [width, 20], iconAnchor: [-4, 24] });
    L.marker(drawn.get(rank).shape.getCenter(), { icon, zIndexOffset: -rank, keyboard: false }).on("click", () => goTo(rank)).addTo(map);
  }

  const key = document.querySelector(".key");
  const stroke = (colour, width, label) => swatch(26, 10, `<path d="M3 5h20" stroke="${colour}" stroke-width="${width}"/>`, label);
  const labels = [`under ${number(limits[0])}`, ...limits.map((low, at) => number(low) + (at < 3 ? ` to ${number(limits[at + 1])}` : " or more"))];
  key.innerHTML =
    (mostCutOff ? stroke(colours[0], 6, "<b>Cuts commuters off</b>") : "") +
    "<b>Hours lost:</b>" +
    labels.map((label, band) => stroke(colours[band + 1], widths[band], label)).reverse().join("");

  // Of links that are about as near, the worst.
  const pointing = addPointing(map, (place, reach) => {
    const pixel = map.latLngToLayerPoint(place), worstFirst = [...drawn.values()].reverse();
    return [reach / 3, reach].map((far) => worstFirst.find(({ shape }) => shape.closestLayerPoint(pixel)?.distance <= far)).find(Boolean);
  });

  // While the page itself moves the map, the address waits.
  let isBusy = false, isHome = true;
  const address = addressOf({ at: "" }, ({ at }) => move(() => {
    isHome = !goToPosition(map, at);
    if (isHome) goHome();
  }));
  function move(act, isStep) {
    isBusy = true;
    act();
    isBusy = false;
    if (isStep) address.push({ at: isHome ? "" : positionOf(map) });
  }
  function goTo(rank) {
    if (!drawn.has(rank)) return;
    const { shape, lines } = drawn.get(rank);
    map.getContainer().scrollIntoView({ block: "nearest" });
    isHome = false;
    move(() => map.fitBounds(shape.getBounds().pad(0.6), { maxZoom: 15, animate: false }), true);
    pointing.show(shape.getCenter(), lines);
  }
  isHome = !goToPosition(map, address.read().at);
  map.on("moveend", () => {
    if (isBusy) return;
    isHome = false;
    address.replace({ at: positionOf(map) });
  });
  addSearch(map, "Find a road", () => links.map(({ rank, name, place }) => ({ rank, name, detail: `Rank ${rank}. ${place}` })), ({ rank }) => goTo(rank));
  addButtons(map, [
    ["home", "Back to the first view", () => {
      isHome = true;
      move(goHome, true);
    }],
    ["save", "Save as an image", () => savePicture(map, title, [key])],
  ]);
  for (const type of ["beforeprint", "afterprint"]) {
    addEventListener(type, () => move(() => {
      document.body.classList.toggle("printing", type === "beforeprint");
      map.invalidateSize({ animate: false });
      if (isHome) goHome();
    }));
  }

  document.addEventListener("click", ({ target: clicked }) => {
    const button = clicked.closest("table button");
    if (button?.matches(".more")) {
      const isOpen = button.getAttribute("aria-expanded") === "true";
      button.setAttribute("aria-expanded", !isOpen);
      button.closest("tbody").querySelectorAll(".other").forEach((row) => (row.hidden = isOpen));
    } else if (button) goTo(Number(button.closest("tr").dataset.rank));
  });
}
