// Draws a result on a Leaflet map, and fills in the legend.
function drawFlowMap(map, data) {
  const { zones, unit } = data;
  const panel = document.getElementById("panel");
  const FLOW = "#17457a", UNMATCHED = "#c2186b", UNFILLED = "#00806e", NO_VALUE = "#e3e5e8";
  const SHADES = ["#fffbe0", "#fdeeb0", "#fbd68a", "#f8bf80", "#eea277"];
  const zoneRows = zones.label.map((_, row) => row);

  const zoneLines = (row) => () => [
    zones.label[row],
    `Workers: ${number(zones.workers[row])}`,
    `Jobs: ${number(zones.jobs[row])}`,
    zones.mean_cost[row] !== null && `Mean commute: ${number(zones.mean_cost[row])} ${unit}`,
    zones.closure_cost[row] !== null && `Closure cost: ${number(zones.closure_cost[row])} ${unit}`,
    zones.unmatched_workers[row] && `Unmatched workers: ${number(zones.unmatched_workers[row])}`,
    zones.unfilled_jobs[row] && `Unfilled jobs: ${number(zones.unfilled_jobs[row])}`,
    zones.reason[row] && `Reason: ${zones.reason[row]}`,
  ];

  const flowLines = ([home, work, flow, cost]) => () => [
    home === work ? `Within ${zones.label[home]}` : `${zones.label[home]} \u2192 ${zones.label[work]}`,
    `Commuters: ${number(flow)}`,
    `Cost: ${number(cost)} ${unit}`,
  ];

  function flowLayer(flows) {
    const most = largest(flows.map((flow) => flow[2]));
    const width = (flow) => Math.max(0.6, (9 * flow) / most);
    // The more flows there are, the fainter the small ones, so that the large still stand out.
    const crowding = Math.min(1.3, Math.max(0.5, flows.length / 1200));
    const opacity = (flow) => 0.04 / crowding ** 2 + 0.75 * (flow / most) ** crowding;
    const shapes = flows.map((flow) =>
      withTooltip(L.polygon([], { stroke: false, fillColor: FLOW, fillOpacity: opacity(flow[2]), smoothFactor: 0.2 }), flowLines(flow)));
    const reshape = () => flows.forEach(([home, work, flow], index) => {
      const ends = [home, work].map((row) => map.project(zones.centre[row]));
      shapes[index].setLatLngs(arrow(...ends, width(flow), 0.35).map((point) => map.unproject(point)));
    });
    map.on("zoomend", reshape);
    reshape();
    const key = (value) => {
      const points = arrow(L.point(2, 1), L.point(58, 1), width(value), 0).map((p) => `${p.x},${p.y}`);
      return swatch(60, 18, `<polygon points="${points.join(" ")}" fill="${FLOW}" opacity="${Math.max(0.45, opacity(value))}"/>`, number(value));
    };
    return { shapes, key: () => samples(most).map(key) };
  }

  // `items` are a zone's row, a value, and the tooltip's lines. Area stands for the value.
  function circleLayer(items, color, fillColor, fillOpacity, most, widest) {
    const radius = (value) => Math.max(1.5, widest * Math.sqrt(value / most));
    const shapes = items.sort((a, b) => b[1] - a[1]).map(([row, value, lines]) =>
      withTooltip(L.circleMarker(zones.centre[row], { radius: radius(value), color, weight: 1, fillColor, fillOpacity }), lines));
    const key = (value) => {
      const size = 2 * radius(value) + 3;
      return swatch(size, size, `<circle cx="50%" cy="50%" r="${radius(value)}" stroke="${color}" fill="${fillColor}" fill-opacity="${fillOpacity}"/>`, number(value));
    };
    return { shapes, key: () => samples(items[0][1]).map(key) };
  }

  function zoneLayer() {
    const values = zones.mean_cost.filter((value) => value !== null).sort((a, b) => a - b);
    const fifths = values.length ? [1, 2, 3, 4].map((n) => values[Math.floor((n * values.length) / 5)]) : [];
    const breaks = [...new Set(fifths.map((value) => +value.toPrecision(2)))].filter((value) => value > values[0]);
    const shade = (band) => SHADES[breaks.length ? Math.round((band * 4) / breaks.length) : 2];
    const shapes = zoneRows.map((row) => {
      const value = zones.mean_cost[row];
      const fillColor = value === null ? NO_VALUE : shade(breaks.filter((limit) => value >= limit).length);
      const shape = zones.outline[row].length
        ? L.polygon(zones.outline[row].map(decode), { color: "#fff", weight: 0.8, fillColor, fillOpacity: 0.7 })
        : L.circleMarker(zones.centre[row], { radius: dot, color: "#b9a98c", weight: 0.5, fillColor, fillOpacity: 1 });
      return withTooltip(shape, zoneLines(row));
    });
    const box = (fill, label) => swatch("100%", 11, `<rect width="100%" height="11" fill="${fill}" opacity="0.85"/>`, label);
    const key = () => [
      ...(values.length ? [box(shade(0), breaks.length ? `&lt;${number(breaks[0])}` : number(values[0]))] : []),
      ...breaks.map((limit, band) => box(shade(band + 1), `${number(limit)}+`)),
      ...(values.length < zoneRows.length ? [box(NO_VALUE, "none")] : []),
    ];
    return { shapes, key };
  }

  const narrow = map.getSize().x < 700;
  panel.querySelector("details").open = !narrow;
  const clear = narrow ? [20, panel.offsetHeight + 30] : [panel.offsetWidth + 40, 30];
  map.fitBounds(data.view, { paddingTopLeft: clear, paddingBottomRight: [30, 40], maxZoom: 16, animate: false });
  map.attributionControl.addAttribution(CREDIT);

  // Symbols shrink as zones grow in number, so that they do not bury each other.
  const spacing = Math.min(map.getSize().x, map.getSize().y) / Math.sqrt(zoneRows.length);
  const dot = Math.max(2, Math.min(7, spacing / 4)), widest = Math.max(5, Math.min(12, spacing / 8));
  const own = data.flows.filter(([home, work]) => home === work).map((flow) => [flow[0], flow[2], flowLines(flow)]);
  const mostOwn = largest(own.map((item) => item[1]));
  const mostLeft = Math.max(mostOwn / 4, largest(zones.unmatched_workers), largest(zones.unfilled_jobs));
  const left = (counts, color) => circleLayer(
    zoneRows.filter((row) => counts[row]).map((row) => [row, counts[row], zoneLines(row)]), color, color, 0.35, mostLeft, widest);

  // From the bottom up.
  const layers = {
    tiles: { shapes: [L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { opacity: 0.6, maxZoom: 19 })] },
    zones: zoneLayer(),
    streets: { shapes: streetShapes(data.streets) },
    unmatched: left(zones.unmatched_workers, UNMATCHED),
    unfilled: left(zones.unfilled_jobs, UNFILLED),
    within: circleLayer(own, FLOW, "#fff", 0.55, mostOwn, widest),
    flows: flowLayer(data.flows.filter(([home, work]) => home !== work)),
  };

  const sectionOf = (name) => panel.querySelector(`[data-layer="${name}"]`);
  function restack() {
    for (const [name, { shapes }] of Object.entries(layers)) {
      const shown = sectionOf(name)?.querySelector("input").checked ?? true;
      shapes.forEach((shape) => (shown ? shape.addTo(map).bringToFront() : shape.remove()));
    }
  }
  for (const [name, { shapes, key }] of Object.entries(layers)) {
    if (!shapes.length) sectionOf(name).hidden = true;
    else if (key) sectionOf(name).querySelector(".key").innerHTML = key().join("");
  }
  panel.addEventListener("change", restack);
  restack();
}
