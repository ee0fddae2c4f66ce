// Names as many places as have room, in their order, and each name once.
// A place has a `name` and a `pixel`. It may have a `gap` to keep clear around that, and be `isMinor`.
// `within` is the L.Bounds that names must lie in, and `taken` any that they must keep off.
function paintLabels(pen, places, within, most, taken = []) {
  const LONGEST = 28, HEIGHT = 14, said = new Set(), boxes = [...taken];
  pen.save();
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round", lineWidth: 3.5, strokeStyle: "#fff" });
  for (const { name, pixel, gap = 3, isMinor } of places) {
    if (said.size >= most) break;
    if (!name || said.has(name) || !within.contains(pixel)) continue;
    const letters = [...name], text = letters.length > LONGEST ? `${letters.slice(0, LONGEST - 1).join("")}\u2026` : name;
    Object.assign(pen, isMinor ? { font: "11px system-ui, sans-serif", fillStyle: "#222b36" } : { font: "600 12px system-ui, sans-serif", fillStyle: "#161d26" });
    const half = L.point(pen.measureText(text).width / 2 + 2, HEIGHT / 2), padded = half.add([6, 4]);
    // A symbol that is large enough has its name across it.
    const centre = [...(gap > 16 ? [[0, 0]] : []), [0, -1], [0, 1], [1, 0], [-1, 0]].map(([x, y]) => pixel.add([x * (half.x + gap), y * (half.y + gap)]))
      .find((each) => {
        const box = L.bounds(each.subtract(half), each.add(half));
        return within.contains(box) && !boxes.some((other) => other.intersects(box));
      });
    if (!centre) continue;
    boxes.push(L.bounds(centre.subtract(padded), centre.add(padded)));
    said.add(name);
    pen.strokeText(text, centre.x, centre.y);
    pen.fillText(text, centre.x, centre.y);
  }
  pen.restore();
  return [...said];
}
