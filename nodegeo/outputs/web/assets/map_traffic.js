// The traffic on the flow map: streets as wide as their volume, coloured by how full or how slow.
function trafficOf({ traffic, loads }) {
  // Zoomed out, a street with under this share of the busiest's volume is left out, unless it is full.
  const SLIGHT = 0.02, SCALE_FOR_ALL = 2 ** -3;
  const figures = unpackAll(traffic.figures);
  const { volume, volume_both_ways: onRoad, volume_to_capacity: fullness, speed, free_flow_speed: free, lanes, lanes_guessed: guessed } = figures;
  const most = largest(onRoad) || 1, slight = +(most * SLIGHT).toPrecision(1), kinds = unpack(loads.kind), names = unpack(loads.name);
  const widthOf = (vehicles) => 0.5 + 7.5 * (vehicles / most) ** 0.7;
  const classOf = {
    volume: (at) => traffic.classes.volume.limits.filter((limit) => fullness[at] >= limit).length,
    speed: (at) => traffic.classes.speed.limits.filter((limit) => speed[at] / free[at] < limit).length,
  };
  const isThinned = ({ scale }) => scale < SCALE_FOR_ALL && volume.length > 1000;
  const orders = {};
  return {
    // The rows to draw. The worst come last, so that a jammed carriageway is not hidden by its twin.
    rows(view, frame) {
      orders[view] ??= volume.map((_, at) => at).sort((a, b) => classOf[view](a) - classOf[view](b) || onRoad[a] - onRoad[b]);
      return isThinned(frame) ? orders[view].filter((at) => onRoad[at] >= slight || fullness[at] >= 1) : orders[view];
    },
    colour: (view, at) => traffic.colours[classOf[view](at)],
    width: (at) => widthOf(onRoad[at]),
    lines(at) {
      const direction = kinds[at] === 1 ? " in the fuller direction" : "";
      return [
        loads.names[names[at]], ...streetLines(kinds[at], number(volume[at]), number(onRoad[at]), "Vehicles"),
        `Volume over capacity${direction}: ${fullness[at].toFixed(2)}`,
        speed[at] !== null && `Speed: ${number(speed[at])} km/h, against ${number(free[at])} in free flow`,
        lanes[at] && `Lanes${direction}: ${number(lanes[at])}${guessed[at] ? " (a guess)" : ""}`,
      ];
    },
    colourKey: (view) => traffic.classes[view].labels.map((label, at) => boxKey(traffic.colours[at], label.replace(" to ", "\u2013").replace("under ", "&lt;").replace("over ", "&gt;"))),
    widthKey: () => samples(most).map((vehicles) => swatch(56, 10, `<path d="M4 5H52" stroke="#555" stroke-width="${widthOf(vehicles)}"/>`, number(vehicles))),
    thinning: (frame) => (isThinned(frame) ? `Streets with under ${number(slight)} vehicles are left out until you zoom in, unless they are over capacity.` : ""),
  };
}
