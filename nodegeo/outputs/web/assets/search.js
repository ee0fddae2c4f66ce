// A search box that lists its choices. Capitals, accents and the okina are ignored.
const foldText = (text) => text.toLowerCase().normalize("NFKD").replace(/[\p{M}\u02b9-\u02bf\u2018\u2019'`]/gu, "")
  .replace(/[^\p{L}\p{N}.]+|\.(?!\d)/gu, " ").replace(/ +/g, " ").trim();

// How the US census writes the tract of a tract's, a block group's or a block's id: "tract 111.03".
function censusFormOf(id) {
  const [, whole, part, rest] = id.match(/^\d{5}(\d{4})(\d\d)(\d|\d{4})?$/) ?? [];
  if (!whole) return "";
  const within = rest ? `, ${rest.length > 1 ? "block" : "block group"} ${rest}` : "";
  return `census tract ${+whole}${+part ? `.${part}` : ""}${within}`;
}

// The entries that have every word, the best first: the whole name, whole words, their starts, any part.
function findEntries(entries, query) {
  const text = foldText(query), words = text.split(" ");
  function rank(entry) {
    entry.folded ??= ` ${foldText(`${entry.name} ${entry.detail ?? ""} ${entry.also ?? ""}`)} `;
    if (!words.every((word) => entry.folded.includes(word))) return -1;
    const hasAll = (end) => words.every((word) => entry.folded.includes(` ${word}${end}`));
    return [foldText(entry.name) === text, hasAll(" "), hasAll(""), true].indexOf(true);
  }
  return entries.map((entry) => [entry, rank(entry)]).filter(([, order]) => text && order >= 0)
    .sort((a, b) => a[1] - b[1]).map(([entry]) => entry);
}

// Puts the box on a map. `listEntries()` is called once, when it is first used. An entry has a `name`,
// and may have a `detail` to show and text that it is `also` found by. `choose(entry)` takes the choice.
function addSearch(map, prompt, listEntries, choose) {
  const MOST = 30, id = `choices-${L.stamp(map)}`;
  const box = element("div", "search"), input = element("input", ""), list = element("ul", ""), status = element("p", "");
  const set = (node, attributes) => Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  set(input, { type: "search", role: "combobox", placeholder: prompt, autocomplete: "off", "aria-label": prompt, "aria-controls": id, "aria-autocomplete": "list" });
  set(list, { id, role: "listbox", tabindex: -1, "aria-label": "Choices" });
  set(status, { role: "status" });
  box.append(input, list, status);
  let entries, found = [], active = -1;

  function activate(at) {
    active = at;
    [...list.children].forEach((each, index) => set(each, { "aria-selected": index === at }));
    set(input, { "aria-activedescendant": list.children[at]?.id ?? "" });
    list.children[at]?.scrollIntoView({ block: "nearest" });
  }

  function offer(query) {
    const all = query.trim() ? findEntries((entries ??= listEntries()), query) : [];
    found = all.slice(0, MOST);
    list.replaceChildren(...found.map((entry, at) => {
      const option = element("li", "");
      set(option, { id: `${id}-${at}`, role: "option", dir: "auto" });
      option.append(element("b", "", entry.name), " ", element("span", "", entry.detail));
      option.addEventListener("click", () => take(entry));
      return option;
    }));
    list.hidden = !found.length;
    set(input, { "aria-expanded": !list.hidden });
    status.textContent = all.length > MOST ? `The first ${MOST} of ${number(all.length)}. Type more to narrow them.`
      : query.trim() && !all.length ? "Nothing has this name or id." : "";
    activate(-1);
  }

  function take(entry) {
    input.value = "";
    offer("");
    if (matchMedia("(pointer: coarse)").matches) input.blur(); // to put a phone's keys away
    choose(entry);
  }

  input.addEventListener("input", () => offer(input.value));
  input.addEventListener("focus", () => offer(input.value));
  input.addEventListener("blur", () => offer(""));
  // A chosen entry has left the box by the time that Leaflet asks whether the click was the map's.
  list.addEventListener("click", (event) => event.stopPropagation());
  list.addEventListener("mousedown", (event) => event.preventDefault());
  input.addEventListener("keydown", (event) => {
    event.stopPropagation();
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!found.length || !(step || event.key === "Enter")) return;
    event.preventDefault();
    if (step) activate((Math.max(active, step < 0 ? 0 : -1) + step + found.length) % found.length);
    // Among several, Enter only marks the first: none is opened unseen.
    else if (active < 0 && found.length > 1) activate(0);
    else take(found[Math.max(0, active)]);
  });
  offer("");
  L.DomEvent.disableClickPropagation(box).disableScrollPropagation(box);
  Object.assign(L.control({ position: "topleft" }), { onAdd: () => box }).addTo(map);
  return input;
}
