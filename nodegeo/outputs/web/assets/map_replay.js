// The slider over cost. Pairs open cheapest first, so moving it replays the frontier.
function replayOf(bar, data, changed) {
  const { width, last } = data.steps, stops = last + 1, slider = bar.querySelector("input"), button = bar.querySelector("button");
  const costAt = (stop) => +(stop * width).toPrecision(12);
  Object.assign(slider, { max: costAt(last), step: width });
  slider.value = costAt(last);
  const stop = () => Math.round(slider.value / width);

  const filled = new Uint8Array(data.zones.label.length * stops), rises = unpack(data.filling.rise);
  unpack(data.filling.where).forEach((at, index) => (filled[at] = rises[index]));
  for (let at = 0; at < filled.length; at++) if (at % stops) filled[at] += filled[at - 1];

  let timer;
  function play(on) {
    clearTimeout(timer);
    timer = undefined;
    button.textContent = on ? "Pause" : "Replay";
    const tick = (next) => {
      slider.value = costAt(next);
      changed();
      if (next < last) timer = setTimeout(() => tick(next + 1), 10000 / stops);
      else play(false);
    };
    if (on) tick(stop() < last ? stop() : 0);
  }
  button.addEventListener("click", () => play(timer === undefined));
  slider.addEventListener("input", () => {
    play(false);
    changed();
  });

  return {
    stop,
    isOn: () => stop() < last,
    stopOf: (cost) => Math.min(last, Math.ceil(cost / width - 1e-6)),
    // How many stops behind the slider a flow still counts as the frontier.
    depth: Math.ceil(stops / 25),
    costAt,
    percentFilled: (row) => filled[row * stops + stop()],
    describe({ workers, matchedBy }, jobs) {
      const now = stop(), open = jobs.filter(Boolean).length;
      const full = jobs.filter((count, row) => count && filled[row * stops + now] === 100).length;
      // Jobs that are filled by flows left out of the list would be counted as open.
      const isCut = document.getElementById("left-out") !== null;
      const upTo = now < last ? `Up to ${costAt(now).toLocaleString("en", { maximumFractionDigits: 10 })} ${data.unit}` : isCut ? "All listed commutes" : "All commutes";
      bar.querySelector("b").textContent = upTo;
      slider.setAttribute("aria-valuetext", upTo);
      bar.querySelector("span").textContent =
        isCut ? `${number(matchedBy[now])} workers in listed flows (${percent(matchedBy[now] / workers || 0)}).` :
        `${number(matchedBy[now])} workers matched (${percent(Math.min(1, matchedBy[now] / workers + 1e-7) || 0)}). Jobs all filled in ${number(full)} of ${number(open)} zones${data.people.length > 1 ? ", by all groups together" : ""}.`;
      const added = matchedBy.map((total, at) => total - (matchedBy[at - 1] ?? 0)), most = largest(added) || 1;
      bar.querySelector("svg").setAttribute("viewBox", `0 0 ${stops} 1`);
      bar.querySelector("svg").innerHTML = added.map((count, at) =>
        `<rect x="${at}" y="${1 - count / most}" width="0.85" height="${Math.max(0, count / most)}" fill="${at > now ? "#d5dae0" : "#5f87b3"}"/>`).join("");
    },
  };
}
