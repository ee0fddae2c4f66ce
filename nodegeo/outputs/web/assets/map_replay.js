// The replay: a slider that admits commutes up to a cost, and shades zones by the jobs that those fill.
function replayView(page, bar) {
  const FILLED = ["#ffffff", "#e9f5e5", "#cde8c9", "#a9d6ac", "#74bb93"], SHARES = ["none", "up to a third", "up to two thirds", "more", "all"];
  const { data, places, state } = page, { finest } = places, { jobs } = places.everyone.zones, flows = flowsOf(page);
  const { width, last } = data.steps, stops = last + 1, slider = bar.querySelector("input"), button = bar.querySelector("button");
  const costAt = (stop) => +(stop * width).toPrecision(12), stopOf = (cost) => Math.max(0, Math.min(last, Math.ceil(cost / width - 1e-6)));
  // It opens where half of the commuters are matched. The newest are within `depth` stops of the slider.
  const half = places.everyone.matchedBy.findIndex((count, _, all) => count >= all[last] / 2), depth = Math.ceil(stops / 25);
  const stop = () => (parseFloat(state.upto) >= 0 ? stopOf(parseFloat(state.upto)) : half);
  Object.assign(slider, { max: costAt(last), step: width });

  let filled, timer;
  function percentFilled(row, now = stop()) {
    if (!filled) {
      const rises = unpack(data.filling.rise);
      filled = new Uint8Array(jobs.length * stops);
      unpack(data.filling.where).forEach((at, index) => (filled[at] = rises[index]));
      for (let at = 0; at < filled.length; at++) if (at % stops) filled[at] += filled[at - 1];
    }
    return filled[row * stops + now];
  }

  function play(isOn) {
    clearTimeout(timer);
    timer = undefined;
    button.textContent = isOn ? "Pause" : "Play";
    function tick(next) {
      if (state.view === "replay") page.adjust({ upto: String(costAt(next)) });
      if (state.view === "replay" && next < last) timer = setTimeout(() => tick(next + 1), 10000 / stops);
      else play(false);
    }
    if (isOn) tick(state.upto && stop() < last ? stop() : 0);
  }
  button.addEventListener("click", () => play(timer === undefined));
  slider.addEventListener("input", () => {
    play(false);
    page.adjust({ upto: slider.value });
  });

  // Sets the slider and its bars, and says how far the matching has come.
  function describe(now) {
    const { workers, matchedBy } = places.people(), added = matchedBy.map((total, at) => total - (matchedBy[at - 1] ?? 0)), most = largest(added) || 1;
    const title = now < last ? `Commutes of up to ${costAt(now).toLocaleString("en", { maximumFractionDigits: 10 })} ${data.unit}` : `All ${data.isCut ? "listed " : ""}commutes`;
    slider.value = costAt(now);
    slider.setAttribute("aria-valuetext", title);
    bar.querySelector("svg").setAttribute("viewBox", `0 0 ${stops} 1`);
    bar.querySelector("svg").innerHTML = added.map((count, at) =>
      `<rect x="${at}" y="${1 - count / most}" width="0.85" height="${Math.max(0, count / most)}" fill="${at > now ? "#d5dae0" : "#5f87b3"}"/>`).join("");
    const share = percent(Math.min(1, matchedBy[now] / workers + 1e-7) || 0), full = jobs.filter((count, row) => count && percentFilled(row, now) === 100).length;
    // Jobs that are filled by flows left out of the list would be counted as open.
    const text = data.isCut ? `${number(matchedBy[now])} workers in listed flows (${share}).`
      : `${number(matchedBy[now])} workers matched (${share}). Jobs all filled in ${number(full)} of ${counted(jobs.filter(Boolean).length, "zone")}.`;
    return { title, text };
  }

  function paint(pen, frame) {
    const now = stop(), { home, work, flow, cost } = places.tableOf(finest), limit = flows.limit();
    const { chosen } = page, isOfChosen = (at) => !chosen || [home[at], work[at]].some((row) => chosen.level.of[row] === chosen.row);
    const settled = now < last ? now - depth : last, isNew = (at) => stopOf(cost[at]) > settled && stopOf(cost[at]) <= now;
    // One new flow from each zone, so that the frontier shows everywhere and not only downtown.
    const newest = new Map();
    home.forEach((row, at) => row !== work[at] && !newest.has(row) && isNew(at) && isOfChosen(at) && newest.set(row, at));
    const inked = [
      ...flows.inView(finest, frame, limit, (at) => stopOf(cost[at]) <= settled && isOfChosen(at)).map((at) => [at, INKS.flow]),
      ...flows.inView(finest, frame, 4 * limit, (at) => newest.get(home[at]) === at).map((at) => [at, INKS.inward]),
    ];
    // The scale of the arrows holds still.
    const drawn = flows.paint(pen, frame, finest, inked, [], flow.find((_, at) => home[at] !== work[at]));
    return {
      keys: [
        describe(now),
        { title: `${places.who()}, in the largest flows so far`, swatches: drawn.arrowKey(INKS.flow) },
        { title: `The newest: each zone's largest flow of ${number(costAt(Math.max(0, settled)))} to ${number(costAt(now))} ${data.shortUnit}`, swatches: drawn.arrowKey(INKS.inward) },
        {
          title: `Share of a zone's jobs that these fill${data.groups.length ? ", all groups together" : ""}`, isRows: true,
          swatches: [...SHARES.map((label, at) => boxKey(FILLED[at], label)), ...(jobs.includes(0) ? [boxKey(NO_VALUE, "no jobs")] : [])],
        },
      ],
      list: { title: "Largest flows drawn", rows: drawn.rows },
    };
  }

  const facts = (row) => (jobs[row] ? [["Jobs filled so far", `${percentFilled(row)}%`]] : []);
  return {
    paint, facts,
    colour() {
      const now = stop(), band = (share) => (share === 100 ? 4 : share && 1 + Math.floor(share / 33.4));
      return (row) => (jobs[row] ? FILLED[band(percentFilled(row, now))] : NO_VALUE);
    },
    under: (at, reach, frame) => flows.under(at, reach, frame, (row) => facts(row)[0]?.join(": ")),
    hasEdges: () => true,
  };
}
