// The map of the critical links. A road's name in a table goes to it.
function drawCriticalLinks(target, { view, streets, links, limits, colours, labelled }) {
  const decode = decoderFor(view), widths = [1.5, 2, 3, 4.5, 6];
  const map = L.map(target, { preferCanvas: true, scrollWheelZoom: false, zoomSnap: 0.25 }).fitBounds(view, { padding: [16, 16], maxZoom: 17 });
  map.attributionControl.addAttribution(CREDIT);
  const tiles = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { opacity: 0.5 });
  L.control.layers({}, { "Background map (needs a connection)": tiles }, { collapsed: false }).addTo(map);
  L.control.scale().addTo(map);
  L.polyline([...streets.main, ...streets.minor].map(decode), { color: "#c4c8cc", weight: 1, interactive: false }).addTo(map);

  const mostCutOff = largest(links.map((link) => link.cut_off)), drawn = new Map();
  for (const link of [...links].reverse()) {
    const band = limits.filter((limit) => link.hours_lost >= limit).length;
    const look = link.cut_off
      ? { color: colours[0], weight: 2.5 + 6 * Math.sqrt(link.cut_off / mostCutOff) }
      : { color: colours[band + 1], weight: widths[band] };
    const describe = () =>
      textLines([
        `${link.rank}. ${link.name}`,
        link.place,
        `Commuters on it: ${number(link.load)}`,
        link.cut_off && `Cut off: ${number(link.cut_off)}`,
        `Hours lost: ${link.hours_lost < 0 ? "−" : ""}${number(Math.abs(link.hours_lost))}${link.with_traffic ? ", with traffic" : ""}`,
        link.detour && `Detour: ${link.detour}`,
      ]);
    drawn.set(link.rank, L.polyline(link.lines.map(decode), look).bindTooltip(describe, { sticky: true }).bindPopup(describe).addTo(map));
  }
  for (const rank of new Set(labelled.filter((each) => drawn.has(each)))) {
    const width = 11 + 7 * String(rank).length;
    const icon = L.divIcon({ className: "pin", html: String(rank), iconSize: [width, 20], iconAnchor: [-4, 24] });
    L.marker(drawn.get(rank).getCenter(), { icon, zIndexOffset: -rank }).on("click", () => drawn.get(rank).openPopup()).addTo(map);
  }

  const key = L.control({ position: "bottomright" });
  const stroke = (colour, width, label) => swatch(26, 10, `<path d="M3 5h20" stroke="${colour}" stroke-width="${width}"/>`, label);
  const labels = [`under ${number(limits[0])}`, ...limits.map((low, at) => number(low) + (at < 3 ? ` to ${number(limits[at + 1])}` : " or more"))];
  key.onAdd = () => {
    const box = element("div", "key");
    box.innerHTML =
      (mostCutOff ? stroke(colours[0], 6, "<b>Cuts commuters off</b>") : "") +
      "<b>Hours lost</b>" +
      labels.map((label, band) => stroke(colours[band + 1], widths[band], label)).reverse().join("");
    return box;
  };
  key.addTo(map);

  document.addEventListener("click", ({ target: clicked }) => {
    const button = clicked.closest("table button");
    if (button?.matches(".more")) {
      const isOpen = button.getAttribute("aria-expanded") === "true";
      button.setAttribute("aria-expanded", !isOpen);
      button.closest("tbody").querySelectorAll(".other").forEach((row) => (row.hidden = isOpen));
    } else if (button) {
      const line = drawn.get(Number(button.closest("tr").dataset.rank));
      if (!line) return;
      map.getContainer().scrollIntoView({ block: "center" });
      map.fitBounds(line.getBounds().pad(0.6), { maxZoom: 15, animate: false });
      line.openPopup();
    }
  });
}
