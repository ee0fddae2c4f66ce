// Saves a map as a PNG, with its title and legend beside it, and its scale and credit on it.
// The map's canvases and any tiles are copied. `legend` is a list of elements, of text, plain
// backgrounds and inline SVG. They are laid out afresh, in a column of class "picture".
async function savePicture(map, title, legend) {
  const SHARPNESS = 2, container = map.getContainer(), size = map.getSize();
  const column = element("div", "picture");
  column.append(element("h2", "", title), ...legend.map((each) => each.cloneNode(true)));
  column.querySelectorAll("[id]").forEach((each) => each.removeAttribute("id"));
  document.body.append(column);
  const isBeside = size.x >= 600;
  if (!isBeside) column.style.width = `${size.x}px`;
  const { offsetWidth: width, offsetHeight: height } = column;
  const whole = isBeside ? [width + size.x, Math.max(height, size.y)] : [size.x, size.y + height];
  const canvas = Object.assign(element("canvas", ""), { width: whole[0] * SHARPNESS, height: whole[1] * SHARPNESS });
  const pen = canvas.getContext("2d");
  pen.scale(SHARPNESS, SHARPNESS);
  Object.assign(pen, { fillStyle: "#fff" }).fillRect(0, 0, ...whole);

  // Paints in the screen's own coordinates, with the corner of `node` moved to (x, y).
  async function paintAt(node, x, y, paint) {
    const box = node.getBoundingClientRect();
    pen.save();
    pen.translate(x - box.x, y - box.y);
    pen.beginPath();
    pen.rect(box.x, box.y, box.width, box.height);
    pen.clip();
    await paint(box);
    pen.restore();
  }

  await paintAt(container, isBeside ? width : 0, 0, async (box) => {
    Object.assign(pen, { fillStyle: getComputedStyle(container).backgroundColor }).fillRect(box.x, box.y, box.width, box.height);
    const depth = (node) => +getComputedStyle(node.closest(".leaflet-pane")).zIndex || 0;
    const layers = container.querySelectorAll(".leaflet-pane > :is(canvas, svg), .leaflet-tile-loaded[crossorigin], .leaflet-marker-icon");
    for (const layer of [...layers].sort((a, b) => depth(a) - depth(b))) await paintNode(pen, layer);
    for (const control of container.querySelectorAll(".leaflet-control-scale, .leaflet-control-attribution")) await paintNode(pen, control);
  });
  await paintAt(column, 0, isBeside ? 0 : size.y, () => paintNode(pen, column));
  column.remove();

  const link = element("a", ""), blob = await new Promise((done) => canvas.toBlob(done));
  Object.assign(link, { href: URL.createObjectURL(blob), download: `${title.replace(/[^\p{L}\p{N}]+/gu, " ").trim().slice(0, 80) || "map"}.png` }).click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// Copies a node onto a canvas, where the browser has laid it out.
async function paintNode(pen, node) {
  if (node.nodeType === Node.TEXT_NODE) return paintText(pen, node);
  if (!node.getClientRects?.().length) return;
  const { x, y, width, height } = node.getBoundingClientRect(), style = getComputedStyle(node);
  if (node.matches("svg, canvas, img")) {
    let image = node;
    if (node.matches("svg")) {
      const copy = node.cloneNode(true);
      copy.removeAttribute("style");
      Object.entries({ width, height }).forEach(([name, value]) => copy.setAttribute(name, value));
      image = Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(copy))}` });
      await image.decode();
    }
    if (width && height && image.width) pen.drawImage(image, x, y, width, height);
    return;
  }
  Object.assign(pen, { fillStyle: style.backgroundColor }).fillRect(x, y, width, height);
  const [top, right, bottom, left] = ["Top", "Right", "Bottom", "Left"].map((side) => parseFloat(style[`border${side}Width`]));
  const sides = { Top: [x, y, width, top], Right: [x + width - right, y, right, height], Bottom: [x, y + height - bottom, width, bottom], Left: [x, y, left, height] };
  for (const [side, box] of Object.entries(sides)) Object.assign(pen, { fillStyle: style[`border${side}Color`] }).fillRect(...box);
  for (const child of node.childNodes) await paintNode(pen, child);
}

function paintText(pen, node) {
  const { fontStyle, fontWeight, fontSize, fontFamily, color } = getComputedStyle(node.parentElement), range = new Range();
  Object.assign(pen, { font: `${fontStyle} ${fontWeight} ${fontSize} ${fontFamily}`, fillStyle: color, textAlign: "left", textBaseline: "alphabetic" });
  // A line may break after a hyphen, too.
  for (const { 0: word, index } of node.data.matchAll(/[^\s\-\u2013]+[-\u2013]?|\S/g)) {
    range.setStart(node, index);
    range.setEnd(node, index + word.length);
    const [box] = range.getClientRects();
    if (box) pen.fillText(word, box.x, box.y + pen.measureText(word).fontBoundingBoxAscent);
  }
}
