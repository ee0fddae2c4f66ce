// Draws the candidate sites, each as its rank.
function drawSites(page, { view, streets, land, sites }) {
  const map = L.map(page.querySelector("#sites .differences"), { preferCanvas: true, zoomSnap: 0.1, scrollWheelZoom: false, dragging: !L.Browser.mobile });
  const decode = decoderFor(view), middle = (view[0][1] + view[1][1]) / 2;
  map.attributionControl.setPrefix(false);
  if (streets.main.length || streets.minor.length) map.attributionControl.addAttribution(CREDIT);
  map.fitBounds(view, { padding: [24, 24], maxZoom: 16, animate: false });
  L.control.scale().addTo(map);
  land.filter((rings) => rings.length).forEach((rings) =>
    L.polygon(rings.map(decode), { color: "#aab2bb", weight: 0.4, fillColor: "#fbfbfb", fillOpacity: 1, interactive: false }).addTo(map));
  for (const [kind, opacity, weight] of [["minor", 0.14, 0.6], ["main", 0.28, 1.1]])
    L.polyline(streets[kind].map(decode), { color: "rgb(70 65 60)", opacity, weight, interactive: false }).addTo(map);
  sites.forEach(({ text, rank, place: [lat, lon], colour }, at) => {
    const disc = element("div", "", rank ?? "\u00d7");
    disc.style.cssText = `width: 24px; border: 4px solid ${rank ? colour : "#111"}; border-radius: 50%; outline: 1px solid #555; background: #fff; font: 700 12px/24px system-ui, sans-serif; text-align: center; box-sizing: content-box`;
    L.marker([lat, lon + 360 * Math.round((middle - lon) / 360)], { icon: L.divIcon({ html: disc, className: "", iconSize: [32, 32] }), zIndexOffset: 1000 * at })
      .bindTooltip(() => textLines(text)).addTo(map);
  });
}
