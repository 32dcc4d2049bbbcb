"use strict";
const control = (id) => document.getElementById(id);
const grid = document.querySelector("main");
const dialog = document.querySelector("dialog");
const names = new Intl.Collator(undefined, { numeric: true });
const cards = [...grid.children].map((element, place) => ({
  element,
  place,
  name: element.querySelector("h2").textContent,
  text: [...element.querySelectorAll("h2, .fields, .note")].map((part) => part.textContent.toLowerCase()).join("\n"),
  medians: element.dataset.medians.split(" ").map(Number),
}));
let shown = cards;
let enlarged = null;

function compare(a, b) {
  const order = control("order").value;
  const direction = control("reverse").checked ? -1 : 1;
  if (order === "concern") return direction * (a.place - b.place);
  if (order === "name") return direction * names.compare(a.name, b.name);
  const [first, second] = [a.medians[order], b.medians[order]];
  return isNaN(first) - isNaN(second) || direction * (first - second) || 0; // those without a value go last
}

function arrange() {
  const words = control("search").value.toLowerCase().split(/\s+/);
  for (const { element, text } of cards) {
    const matches = words.every((word) => text.includes(word));
    element.hidden = !matches || (control("problems").checked && element.className === "NONE");
  }
  shown = cards.filter((card) => !card.element.hidden).sort(compare);
  if (shown.some((card, place) => card.element !== grid.children[place])) {
    grid.prepend(...shown.map((card) => card.element));
  }
  control("shown").textContent = `${shown.length} of ${cards.length} shown`;
}

function enlarge(card) {
  if (!card) return;
  enlarged = card;
  const place = shown.indexOf(card);
  control("position").textContent = place < 0 ? "" : `${place + 1} of ${shown.length}`;
  control("enlarged").replaceChildren(card.element.cloneNode(true));
  if (!dialog.open) dialog.showModal();
}

// Colour each well by the mean of its images' medians, from pale to dark.
function paintPlates() {
  const wells = [...document.querySelectorAll("[data-well]")].map((button) => {
    const values = cardsOf(button).map((card) => card.medians[control("measure").value]).filter(Number.isFinite);
    return { button, mean: values.reduce((sum, value) => sum + value, 0) / values.length };
  });
  if (!wells.length) return;
  const means = wells.map((well) => well.mean).filter(Number.isFinite);
  const [least, most] = [Math.min(...means), Math.max(...means)];
  const short = (value) => (Number.isFinite(value) ? Number(value.toPrecision(3)).toLocaleString("en") : "none");
  for (const { button, mean } of wells) {
    const share = (100 * (mean - least)) / (most - least || 1);
    button.style.background = Number.isFinite(mean) ? `color-mix(in oklab, var(--most) ${share}%, var(--least))` : "";
    button.title = button.ariaLabel = `${button.dataset.well}: ${short(mean)}`;
  }
  [control("least").textContent, control("most").textContent] = [short(least), short(most)];
}
const cardsOf = (well) => well.dataset.cards.split(" ").map((place) => cards[place]);

const step = (by) => enlarge(shown[shown.indexOf(enlarged) + by]);
const showOutlines = () => document.body.classList.toggle("bare", !control("outlines").checked);
function switchOutlines() {
  control("outlines").checked = !control("outlines").checked;
  showOutlines();
}

for (const card of cards) {
  card.element.querySelector(".views")?.addEventListener("click", () => enlarge(card));
}
for (const id of ["search", "order", "reverse", "problems"]) control(id).addEventListener("input", arrange);
control("outlines").addEventListener("input", showOutlines);
control("switch").addEventListener("click", switchOutlines);
control("previous").addEventListener("click", () => step(-1));
control("next").addEventListener("click", () => step(1));
control("close").addEventListener("click", () => dialog.close());
control("enlarged").addEventListener("click", (event) => event.target.closest(".views") && dialog.close());
document.addEventListener("keydown", (event) => {
  if (event.target === control("search") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key.toLowerCase() === "o") switchOutlines();
  if (dialog.open && event.key === "ArrowLeft") step(-1);
  if (dialog.open && event.key === "ArrowRight") step(1);
});
control("measure")?.addEventListener("input", paintPlates);
for (const well of document.querySelectorAll("[data-well]")) {
  well.addEventListener("click", () => enlarge(cardsOf(well)[0]));
}
function followControls() {
  arrange();
  showOutlines();
  paintPlates();
}
followControls();
// After Back, a browser restores the controls only once the page has loaded.
window.addEventListener("pageshow", () => setTimeout(followControls));
