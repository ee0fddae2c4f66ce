// The parts of the panel that follow the map: its legend, and its lists.
const LISTED = 8;
const percent = (share) => (share > 0 && share < 0.001 ? "under 0.1%" : `${Math.floor(1000 * share + 1e-6) / 10}%`);
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

// A key has a `title`, and either `swatches`, side by side unless it `isRows`, or a sentence of `text`.
function fillLegend(legend, keys) {
  legend.replaceChildren(...keys.filter((key) => key?.text || key?.swatches?.length).flatMap(({ title, text, swatches, isRows }) => [
    ...(title ? [element("h2", "", title)] : []),
    text ? element("p", "", text) : Object.assign(element("div", isRows ? "key rows" : "key"), { innerHTML: swatches.join("") }),
  ]));
}

// A row has its `cells` of text, and what to `act` on a click.
function listOf(rows) {
  const list = element("ol", "");
  for (const { cells, act } of rows) {
    const button = element("button", "");
    button.append(...cells.map((text) => element("span", "", text)));
    button.addEventListener("click", act);
    list.appendChild(element("li", "")).append(button);
  }
  return list;
}

// Fills a section afresh. The keyboard stays on the same button, or else in the section.
function refill(section, children) {
  const focused = section.contains(document.activeElement) && document.activeElement.textContent;
  section.replaceChildren(...children.filter(Boolean));
  if (focused === false) return;
  ([...section.querySelectorAll("button")].find((each) => each.textContent === focused) ?? section).focus({ preventScroll: true });
}

// A list has a `title` and `rows`. It may have a `note`, a `hint`, and an `action`: a button's text, and what it does.
function fillListing(listing, { title, rows = [], note, hint, action }) {
  refill(listing, [
    rows.length && element("h2", "", title), rows.length && listOf(rows),
    note && Object.assign(element("p", "aside", note), { id: "drawn" }),
    hint && element("p", "aside hint", hint),
    action && Object.assign(element("button", "action", action[0]), { onclick: action[1] }),
  ]);
}

// The first few of some rows, with no two of one name.
function firstOfEach(rows, nameOf) {
  const found = new Map();
  for (const row of rows) if (found.size < LISTED && !found.has(nameOf(row))) found.set(nameOf(row), row);
  return [...found.values()];
}
