// Draws the candidate sites, each as its rank. A site's name in a table goes to it.
function drawSites(page, { view, streets, zones, sites, creditsOpenStreetMap }) {
  const section = page.querySelector("#sites"), map = makePageMap(section.querySelector(".differences"));
  const goHome = () => map.fitBounds(view, { padding: [36, 36], maxZoom: 16, animate: false }), middle = (view[0][1] + view[1][1]) / 2;
  furnish(map, creditsOpenStreetMap);
  goHome();
  const plane = planeOf(map, view);
  const all = sites.map((site) => ({ ...site, rank: site.rank ?? "\u00d7", place: [site.place[0], site.place[1] + 360 * Math.round((middle - site.place[1]) / 360)] }));
  let pins = [];
  plane.sheet((pen, frame) => {
    onPlane(pen, frame, (stroke) => {
      for (const { path } of zones.outline.filter((rings) => rings.length).map((rings) => shapeOn(plane, rings, true))) {
        Object.assign(pen, { fillStyle: UNCHANGED }).fill(path, "evenodd");
        stroke(path, "#aab2bb", 0.4);
      }
      stroke(shapeOn(plane, streets.minor).path, "rgb(70 65 60 / 12%)", 0.6);
      stroke(shapeOn(plane, streets.main).path, "rgb(70 65 60 / 28%)", 1);
    });
    // Only the best step aside for each other: there may be thousands.
    const pixelOf = ({ place }) => frame.pixel(plane.point(place));
    pins = [...placePins(all.slice(0, 20), pixelOf), ...all.slice(20).map((site) => ({ ...site, at: pixelOf(site), spot: pixelOf(site) }))];
    paintPins(pen, pins);
  })();
  const pointing = addPointing(map, (place, reach) => {
    const pixel = map.latLngToLayerPoint(place), away = ({ at, spot }) => Math.min(at.distanceTo(pixel), spot.distanceTo(pixel));
    const [site] = pins.filter((pin) => away(pin) <= reach + 6).sort((a, b) => away(a) - away(b));
    return site && { lines: site.text };
  });
  function goTo(site) {
    map.getContainer().scrollIntoView({ block: "nearest" });
    map.setView(site.place, Math.max(map.getZoom(), 13), { animate: false });
    pointing.show(site.place, site.text);
  }
  addSearch(map, "Find a site", () => all.map((site) => ({ ...site, detail: site.text[1] })), goTo);
  addButtons(map, [["home", "Back to the first view", goHome], ["save", "Save as an image", () => savePicture(map, "Sites", [section.querySelector(".legend")])]]);
  section.addEventListener("click", ({ target }) => {
    const site = all.find(({ name }) => name === target.closest("[data-site]")?.dataset.site);
    if (site) goTo(site);
  });
  for (const type of ["resize", "beforeprint", "afterprint"]) addEventListener(type, () => map.invalidateSize({ animate: false }));
}
