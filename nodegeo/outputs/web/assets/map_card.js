// The card of a chosen place: its figures, where its workers go, and where its jobs are filled from.
const SIDES = { out: ["Where its workers go", "home", "work"], in: ["Where its jobs are filled from", "work", "home"] };

// For a side: the rows of the level's table that are the place's, the largest first, and their other ends.
function partnersOf(places, { level, row }, side) {
  const table = places.tableOf(level), [, own, other] = SIDES[side], found = [];
  table[own].forEach((each, at) => each === row && found.push({ at, row: table[other][at], flow: table.flow[at] }));
  return found;
}

// `more` are the view's own facts. Without them it lists the place's flows. `choose` takes another place, or none.
function fillCard(card, places, place, more, choose) {
  const { level, row } = place, close = Object.assign(element("button", "close", "\u00d7"), { onclick: () => choose() }), facts = element("dl", "");
  close.setAttribute("aria-label", "Close this card");
  for (const [name, value] of new Map([...(more ?? []), ...places.facts(place)])) facts.append(element("dt", "", name), element("dd", "", value));
  const sides = Object.entries(more ? {} : SIDES).map(([side, [title]]) => {
    const total = places.tableOf(level)[side][row], part = element("div", "");
    part.dataset.side = side;
    part.append(element("h2", "", title), listOf(partnersOf(places, place, side).slice(0, 5).map((other) => ({
      cells: [other.row === row ? `This ${level.noun}` : level.name(other.row), number(other.flow), `${Math.min(100, Math.round((100 * other.flow) / total))}%`],
      act: () => choose({ level, row: other.row }),
    }))));
    return total && part;
  });
  refill(card, [close, Object.assign(element("h2", "", level.title(row)), { dir: "auto" }), facts, ...sides]);
}
