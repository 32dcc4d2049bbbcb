"use strict";
const control = (id) => document.getElementById(id);
const grid = document.querySelector("main");
const dialog = document.querySelector("dialog");
const names = new Intl.Collator(undefined, { numeric: true });
const cards = [...grid.children].map((element, place) => ({
  element,
  place,
  name: element.querySelector("h2").textContent,
  text: [...element.querySelectorAll("h2, .note")].map((part) => part.textContent.toLowerCase()).join("\n"),
  medians: element.dataset.medians.split(" ").map(Number),
}));
let shown = cards;
let enlarged = null;

// A picture is decoded only when it comes near the window, so that a large report opens quickly.
function loadPictures(element) {
  for (const picture of element.querySelectorAll("img:not([src])")) picture.src = picture.dataset.source;
}
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => loadPictures(entry.target)),
  { rootMargin: "100%" },
);

function compare(a, b) {
  const order = control("order").value;
  const direction = control("reverse").checked ? -1 : 1;
  if (order === "concern") return direction * (a.place - b.place);
  if (order === "name") return direction * names.compare(a.name, b.name);
  const [first, second] = [a.medians[order], b.medians[order]];
  return isNaN(first) - isNaN(second) || direction * (first - second) || 0; // those without a value go last
}

function arrange() {
  const wanted = control("search").value.toLowerCase();
  for (const { element, text } of cards) {
    element.hidden = !text.includes(wanted) || (control("problems").checked && element.className === "NONE");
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
  loadPictures(card.element);
  control("enlarged").replaceChildren(card.element.cloneNode(true));
  if (!dialog.open) dialog.showModal();
}

const step = (by) => enlarge(shown[shown.indexOf(enlarged) + by]);
const showOutlines = () => document.body.classList.toggle("bare", !control("outlines").checked);
function switchOutlines() {
  control("outlines").checked = !control("outlines").checked;
  showOutlines();
}

for (const card of cards) {
  watcher.observe(card.element);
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
arrange(); // a browser may have restored the controls
showOutlines();
