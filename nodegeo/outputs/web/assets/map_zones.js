// A view of zones shaded by a measure: their commutes, or their access. Python has classed them.
function shadedView({ data, places, state, ground, choose, pickPlace }, view) {
  const { finest } = places, columns = Object.keys(data.measures).filter((column) => data.measures[column].view === view);
  const column = () => (columns.includes(state.by) ? state.by : columns[0]), shades = () => places.people().shades[column()];
  function fact(row) {
    const { title, unit, blank } = data.measures[column()], value = shades().value[row];
    return [title, value === null ? blank : places.withUnit(value, unit)];
  }

  return {
    colour() {
      const { value, band, colours } = shades();
      return (row) => (value[row] === null ? NO_VALUE : colours[band[row]]);
    },
    paint(_, frame) {
      const { title, unit, blank } = data.measures[column()], { value, labels, colours } = shades(), isAccess = view === "access";
      const whose = shades() === places.everyone.shades[column()] ? "" : `, group ${state.group}`;
      // Where nobody lives, poor access is no finding.
      const ranked = finest.of.filter((row) => value[row] !== null && frame.seen.contains(finest.centres[row]) && (!isAccess || places.everyone.zones.workers[row]))
        .sort((a, b) => (isAccess ? value[a] - value[b] : value[b] - value[a]));
      return {
        keys: [{
          title: `${title}${whose}${unit && `, ${unit}`}`, isRows: true,
          swatches: [...labels.map((label, at) => boxKey(colours[at], label.replace(" to under ", " to "))), ...(value.includes(null) ? [boxKey(NO_VALUE, blank)] : [])],
        }],
        list: {
          title: isAccess ? "Lowest in view, where workers live" : "Highest in view",
          rows: ranked.slice(0, LISTED).map((row) => ({ cells: [finest.name(row), number(value[row])], act: () => choose({ level: finest, row }) })),
        },
      };
    },
    under(at, reach, frame) {
      const row = ground.zoneAt(at, reach, frame);
      return row >= 0 ? pickPlace({ level: finest, row }, fact(row).join(": ")) : undefined;
    },
    facts: (row) => [fact(row)],
    hasEdges: () => true,
  };
}
