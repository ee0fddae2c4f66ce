// The places of the flow map and their figures. A level is a set of places: the districts, areas of
// nearby zones, or the zones themselves, which come last. A place is a `level` and a `row` of it.
function placesOf(plane, data, state) {
  const { zones, unit } = data, rows = zones.id.map((_, row) => row), outside = new Set(data.outside), reasons = unpack(data.reasons.code);

  // Everyone, and then each group. One that shares its jobs has everyone's figures for those.
  const unpacked = [];
  function peopleAt(at) {
    const own = data.people[at], all = at ? peopleAt(0) : {};
    return (unpacked[at] ??= {
      ...own, loads: unpack(own.loads), roadLoads: unpack(own.roadLoads), tables: own.tables.map(unpackAll),
      zones: { ...all.zones, ...unpackAll(own.zones) },
      shades: { ...all.shades, ...Object.fromEntries(Object.entries(own.shades).map(([column, each]) => [column, unpackAll(each)])) },
    });
  }
  const everyone = peopleAt(0), people = () => peopleAt(data.groups.indexOf(state.group) + 1);
  const sizes = rows.map((row) => everyone.zones.workers[row] + everyone.zones.jobs[row]), bySize = [...rows].sort((a, b) => sizes[b] - sizes[a]);
  const nameOf = (row) => (zones.name?.[row] && zones.name[row] !== zones.id[row] ? zones.name[row] : "");
  const shortName = (row) => nameOf(row).split(/, | #/)[0];
  const marked = (name, row) => (outside.has(row) && !/outside/i.test(name) ? `${name} (outside the area)` : name);

  const levels = data.levels.map(({ place, centre, name, outline }) => {
    const of = unpack(place), members = centre.map(() => []);
    bySize.forEach((row) => members[of[row]].push(row));
    const around = ([chief, ...others]) => (others.length ? `Around ${shortName(chief) || zones.label[chief]}` : nameOf(chief) || zones.label[chief]);
    const title = (row) => marked(name?.[row] ?? around(members[row]), members[row][0]);
    return {
      key: name ? "districts" : `${centre.length}-areas`, noun: name ? "district" : "area", of, members, name: title, title,
      centres: centre.map(plane.point), id: (row) => name?.[row] ?? String(row), outlines: outline?.map((rings) => rings.length && plane.shape(rings, true)),
    };
  });
  const isShared = new Set(zones.id).size < rows.length;
  const finest = {
    key: "zones", noun: "zone", of: rows, members: rows.map((row) => [row]), centres: zones.centre.map(plane.point),
    name: (row) => marked(nameOf(row) || zones.label[row], row), title: (row) => marked(zones.label[row], row), id: (row) => (isShared ? zones.label : zones.id)[row],
    outlines: zones.outline.map((rings) => rings.length && plane.shape(rings, true)),
  };
  levels.push(finest);
  const districts = levels.find(({ key }) => key === "districts"), tableOf = (level) => people().tables[levels.indexOf(level)];
  const sum = (members, value) => members.reduce((total, row) => total + value(row), 0);
  const withUnit = (value, its) => `${number(value)}${its === "%" || !its ? its : ` ${its === unit ? data.shortUnit : its}`}`;

  // Pairs of a heading and a figure.
  function facts({ level, row }) {
    const { zones: counts, shades } = people(), members = level.members[row], count = (name) => sum(members, (each) => counts[name][each]);
    const left = [["Unmatched workers", count("unmatched_workers")], ["Unfilled jobs", count("unfilled_jobs")]].filter(([, value]) => value);
    function cost(column, weight) {
      const { value } = shades[column], known = members.filter((each) => value[each] !== null), weigh = (each) => weight(each) || 1e-9;
      return known.length && [data.measures[column].title, withUnit(sum(known, (each) => value[each] * weigh(each)) / sum(known, weigh), unit)];
    }
    return [
      level === finest ? districts && !outside.has(row) && ["District", districts.name(districts.of[row])] : ["Zones", number(members.length)],
      ["Workers", number(count("workers"))], ["Jobs", number(count("jobs"))],
      cost("mean_cost", (each) => counts.workers[each] - counts.unmatched_workers[each]), cost("mean_cost_in", (each) => tableOf(finest).in[each]),
      ...left.map(([words, value]) => [words, number(value)]),
      left.length && level === finest && ["Reason", data.reasons.words[reasons[row]]],
    ].filter(Boolean);
  }

  // A place as the address has it, and back.
  const keyOf = ({ level, row }) => `${level.key}/${level.id(row)}`;
  function find(key) {
    const level = levels.find((each) => key.startsWith(`${each.key}/`)), row = level?.members.findIndex((_, at) => keyOf({ level, row: at }) === key);
    return row >= 0 ? { level, row } : undefined;
  }

  // What to write on the map, the greatest first.
  const districtNames = (districts?.members ?? []).map((members, row) => ({ level: districts, row, name: districts.name(row), size: sum(members, (each) => sizes[each]) }))
    .filter(({ name }) => name !== data.noDistrict).sort((a, b) => b.size - a.size);
  const zoneNames = bySize.map((row) => ({ level: finest, row, name: marked(shortName(row), row), isMinor: districtNames.length > 0 })).filter(({ name }) => name);

  // A box around all but the outermost few of the workers and jobs, every named district, and some `points`.
  function findCore(points) {
    const FEW = 0.04 * sum(rows, (row) => sizes[row]), { centres } = finest;
    const ends = [["x", 1], ["x", -1], ["y", 1], ["y", -1]].map(([axis, sign]) => {
      let passed = 0;
      return [...rows].sort((a, b) => sign * (centres[a][axis] - centres[b][axis])).find((row) => (passed += sizes[row]) >= FEW);
    });
    return L.bounds([...points, ...[...ends, ...outside].map((row) => centres[row]), ...districtNames.map(({ row }) => districts.centres[row])]).pad(0.1);
  }

  return {
    findCore, levels, finest, districts, everyone, people, tableOf, facts, keyOf, find, withUnit, districtNames, zoneNames,
    describe: (place, ...first) => [place.level.title(place.row), ...first, ...facts(place).map((fact) => fact.join(": ")).filter((line) => !first.includes(line))],
    who: () => (people() === everyone ? "Commuters" : `Commuters of group ${state.group}`),
    listEntries: () => [
      ...districtNames.map(({ row, name }) => ({ name, detail: `District of ${counted(districts.members[row].length, "zone")}`, place: { level: districts, row } })),
      ...bySize.map((row) => ({
        name: finest.name(row), place: { level: finest, row },
        detail: [nameOf(row) && zones.id[row], censusFormOf(String(zones.id[row])), districts?.name(districts.of[row])].filter(Boolean).join(" \u00b7 "),
      })),
    ],
  };
}
