"use strict";
// Everything here reads the page itself, so no name or question is ever part of a script.
const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const panel = one("#panel"), rows = all("tr[data-link]"), nodes = all("#graph a");
const numberOf = (link) => (link.getAttribute("href") || link.getAttribute("xlink:href")).split("-")[1];
const shapesOf = (row) => all(`#graph .link-${row.dataset.link}`);
const sectionOf = (number) => one(`#variable-${number}`);

function show(numbers, row) {
  const chosen = row ? [row] : rows.filter((r) => r.dataset.link.split("-").includes(numbers[0]));
  const table = one("#links .table").cloneNode(true);
  table.querySelector("tbody").replaceChildren(...chosen.filter((r) => !r.hidden).map((r) => r.cloneNode(true)));
  table.querySelectorAll("tr").forEach((r) => r.removeAttribute("data-link"));
  const section = sectionOf(numbers.at(-1)).cloneNode(true);
  section.removeAttribute("id");
  if (table.querySelector("td")) section.insertBefore(table, section.querySelector("p"));
  one("#shown").replaceChildren(section);
  panel.hidden = false;
  all("#graph .chosen").forEach((shape) => shape.classList.remove("chosen"));
  [...nodes.filter((node) => numbers.includes(numberOf(node))), ...chosen.flatMap(shapesOf)]
    .forEach((shape) => shape.classList.add("chosen"));
  one("#graph").classList.add("choosing");
  panel.focus({preventScroll: true});
  panel.scrollIntoView({block: "nearest"});
}

let opener = null;
function close() {
  panel.hidden = true;
  one("#graph").classList.remove("choosing");
  opener?.focus({preventScroll: true});
}

function filter() {
  const words = one("#search").value.trim().toLowerCase(), label = one("#label").value;
  const least = Number(one("#least")?.value ?? 0);
  const matches = all(".variable > summary").map((s) => s.textContent.toLowerCase().includes(words));
  if (one("#least")) one("#least-shown").textContent = least.toFixed(2);
  all(".variable").forEach((variable, number) => { variable.hidden = !matches[number]; });
  nodes.forEach((node) => node.classList.toggle("dim", !matches[numberOf(node)]));
  for (const row of rows) {
    row.hidden = Number(row.dataset.probability) < least || (label !== "" && row.dataset.label !== label)
      || !row.dataset.link.split("-").some((number) => matches[number]);
    shapesOf(row).forEach((shape) => shape.classList.toggle("gone", row.hidden));
  }
}

for (const node of nodes) {
  const name = sectionOf(numberOf(node)).parentNode.querySelector("summary").textContent.trim();
  node.setAttribute("aria-label", name);
  node.removeAttribute("xlink:title");
  node.prepend(Object.assign(document.createElementNS(node.namespaceURI, "title"), {textContent: name}));
  node.addEventListener("click", (event) => {
    event.preventDefault();
    opener = node;
    show([numberOf(node)]);
  });
}
for (const row of rows) {
  const shapes = shapesOf(row), line = shapes.findLast((shape) => shape.querySelector("path"));
  if (!line) continue;
  const choose = () => { opener = line; show(row.dataset.link.split("-"), row); };
  // A wide, unseen copy of the line is easier to hit.
  const target = line.querySelector("path").cloneNode();
  target.setAttribute("class", "target");
  line.append(target);
  line.setAttribute("tabindex", "0");
  line.setAttribute("role", "button");
  line.setAttribute("aria-label", [...row.querySelectorAll("a")].map((a) => a.textContent).join(" – "));
  shapes.forEach((shape) => shape.addEventListener("click", choose));
  line.addEventListener("keydown", (event) => {
    if (event.key === "Enter" || event.key === " ") { event.preventDefault(); choose(); }
  });
}
one("#close").addEventListener("click", close);
document.addEventListener("keydown", (event) => { if (event.key === "Escape" && !panel.hidden) close(); });
one("#controls").addEventListener("input", filter);
one("#controls").hidden = false;
filter();
