// Keeps a page's state after the # of its address, so that reload, Back and a shared link work.
// A state is an object of texts. Only those that differ from `defaults` are written.
// `restore(state)` is called when the reader goes back or forward, or edits the address.
function addressOf(defaults, restore) {
  function read() {
    const given = new URLSearchParams(location.hash.slice(1));
    return Object.fromEntries(Object.entries(defaults).map(([key, usual]) => [key, given.get(key) ?? usual]));
  }

  function write(method, state) {
    const changed = Object.entries(state).filter(([key, value]) => value !== defaults[key]);
    const query = String(new URLSearchParams(changed)).replaceAll("%2C", ",");
    if (query === location.hash.slice(1)) return;
    try {
      history[method](null, "", location.href.split("#")[0] + (query && `#${query}`));
    } catch {
      // A notebook's frame has no address of its own.
    }
  }

  addEventListener("popstate", () => restore(read()));
  return {
    read,
    // A step that Back undoes, such as a choice.
    push: (state) => write("pushState", state),
    // A change that is no step, such as a pan.
    replace: (state) => write("replaceState", state),
  };
}

// Where a map is, as text: latitude, longitude and zoom.
function positionOf(map) {
  const { lat, lng } = map.getCenter();
  return [+lat.toFixed(5), +lng.toFixed(5), +map.getZoom().toFixed(2)].join();
}

// Returns whether the text was a position.
function goToPosition(map, text) {
  const [lat, lng, zoom] = text.split(",").map(parseFloat);
  const isPosition = Math.abs(lat) <= 90 && Math.abs(lng) <= 540 && zoom >= 0;
  if (isPosition) map.setView([lat, lng], zoom, { animate: false });
  return isPosition;
}
