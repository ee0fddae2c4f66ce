// The buttons on a map, and the panel that is a sheet under it on a phone.
const ICONS = {
  home: "M3 10 10 3.5 17 10M5 8.5V16.5H15V8.5",
  save: "M10 3V12.5M6 9 10 13 14 9M4 16.5H16",
};

// `buttons` are each the name of an icon, a label, and what to do.
function addButtons(map, buttons) {
  const bar = element("div", "leaflet-bar buttons");
  for (const [icon, label, act] of buttons) {
    const button = Object.assign(element("button", ""), { type: "button", title: label });
    button.setAttribute("aria-label", label);
    button.innerHTML = `<svg viewBox="0 0 20 20" aria-hidden="true"><path d="${ICONS[icon]}"/></svg>`;
    button.addEventListener("click", () => act());
    bar.append(button);
  }
  L.DomEvent.disableClickPropagation(bar);
  Object.assign(L.control({ position: "topright" }), { onAdd: () => bar }).addTo(map);
}

// Gives a panel a handle, which only a phone shows. It sets the class "raised", for the page's own
// styles to size the panel by. The map then fits the room that is left, so that nothing covers it.
function makeSheet(map, panel) {
  const handle = Object.assign(element("button", "handle"), { type: "button" });
  function raise(isRaised) {
    panel.classList.toggle("raised", isRaised);
    handle.setAttribute("aria-expanded", isRaised);
    handle.textContent = isRaised ? "More map" : "More of this panel";
    map.invalidateSize({ animate: false });
  }
  handle.addEventListener("click", () => raise(!panel.classList.contains("raised")));
  panel.prepend(handle);
  raise(false);
  return raise;
}
