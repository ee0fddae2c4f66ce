// The view of what is left over: workers with no job, and jobs with no worker.
function leftOverView({ places, ground, choose, pickPlace, showBox, change }) {
  const { finest } = places, KINDS = { unmatched_workers: ["Unmatched workers", "worker", "#c2186b"], unfilled_jobs: ["Unfilled jobs", "job", "#00806e"] };
  let circles = [];

  function paint(pen, frame) {
    const people = places.people(), all = [], widest = Math.max(11, Math.min(20, ground.spacing(frame) / 2));
    // Against ten at least, so that a fraction of a worker does not look like a crisis.
    const most = Math.max(10, ...Object.keys(KINDS).map((kind) => largest(people.zones[kind])));
    const keys = Object.entries(KINDS).map(([kind, [title, noun, ink]]) => {
      const own = people.zones[kind].map((value, row) => ({ at: finest.centres[row], value, row, noun })).filter(({ value }) => value);
      own.forEach((each) => all.push(each));
      // Mean flows leave a fraction over in many zones, which stay specks. Anyone whole is plain to see.
      paintCircles(pen, frame, own.filter(({ value }) => value < 0.5), most, [1.5, widest], `${ink}77`, null);
      const whole = own.filter(({ value }) => value >= 0.5);
      return {
        title: `${title}: ${number(people[kind] ?? places.everyone[kind])}`,
        swatches: paintCircles(pen, frame, whole, most, [whole.length > 500 ? 2.5 : 4, widest], `${ink}77`, ink),
      };
    });
    circles = all.filter(({ at }) => frame.seen.contains(at));
    const beyond = all.filter(({ at }) => !frame.seen.contains(at));
    const totals = ["worker", "job"].map((noun) => [beyond.reduce((sum, each) => sum + (each.noun === noun) * each.value, 0), noun]).filter(([total]) => total);
    const text = beyond.length && `Off screen: ${totals.map(([total, noun]) => counted(total, noun)).join(" and ")}, in ${counted(new Set(beyond.map(({ row }) => row)).size, "zone")}.`;
    return {
      gapOf: () => 10,
      keys: [...keys, { text }],
      list: {
        title: "Most left over, on screen or off", note: !all.length && "None are left over.",
        rows: all.sort((a, b) => b.value - a.value).slice(0, LISTED).map(({ row, value, noun }) => ({
          cells: [finest.name(row), counted(value, noun)], act: () => choose({ level: finest, row }),
        })),
        action: beyond.length && ["Show them all", () => change({ place: "", at: "" }, () => showBox(L.bounds(all.map(({ at }) => at)), true))],
      },
    };
  }

  function under(at, reach, frame) {
    const row = circleAt(circles, at, reach, frame)?.row ?? ground.zoneAt(at, reach, frame);
    return row >= 0 ? pickPlace({ level: finest, row }) : undefined;
  }
  return { paint, under, facts: () => [], hasEdges: () => true };
}
