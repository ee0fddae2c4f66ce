// The card of a chosen zone: where its workers go, and where its jobs are filled from.
const LISTED = 5;
const percent = (share) => (share > 0 && share < 0.001 ? "under 0.1%" : `${Math.floor(1000 * share + 1e-6) / 10}%`);

// `sides` has, for "out" and "in": the `total`, the `rows` of the flows drawn, and their `key`.
function fillCard(card, label, facts, sides, choose) {
  card.querySelector("h2").textContent = label;
  card.querySelector(".facts").textContent = facts.filter(Boolean).join(" \u00b7 ");
  for (const [name, { total, rows, isWhole, key }] of Object.entries(sides)) {
    const part = card.querySelector(`[data-side="${name}"]`), shown = rows.reduce((sum, { flow }) => sum + flow, 0);
    part.hidden = !total;
    part.querySelector("tbody").replaceChildren(...rows.slice(0, LISTED).map(({ other, text, flow }) => {
      const row = element("tr", ""), link = Object.assign(element("button", "", text), { title: text, dir: "auto" });
      link.addEventListener("click", () => choose(other));
      row.append(element("td", ""), element("td", "", number(flow)), element("td", "", `${Math.round((100 * flow) / total)}%`));
      row.firstChild.append(link);
      return row;
    }));
    part.querySelector(".key").innerHTML = key.join("");
    part.querySelector(".aside").textContent =
      `Drawing ${number(rows.length)} flow${rows.length === 1 ? "" : "s"}: ${percent(isWhole ? 1 : Math.min(0.999, shown / total))} of these ${number(total)} commuters.`;
  }
}
