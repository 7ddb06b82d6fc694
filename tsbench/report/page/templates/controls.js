// The scheme's switch and the models', which act on the whole page.
const controls = document.querySelector(".controls");
const shown = { scheme: 0, hidden: new Set() };

function applyControls() {
  shown.scheme = Number(controls.querySelector("[name=scheme]:checked")?.value ?? 0);
  shown.hidden = new Set(all("[name=model]:not(:checked)", controls).map((box) => Number(box.value)));
  for (const node of all("[data-scheme]")) node.hidden = Number(node.dataset.scheme) !== shown.scheme;
  for (const node of all("[data-model]")) {
    node.classList.toggle("off", shown.hidden.has(Number(node.dataset.model)));
  }
}

controls.addEventListener("change", () => {
  // What lies above may change its height, so the section being read is held in place.
  const reading = all("section").find((section) => section.getBoundingClientRect().bottom > 160);
  const top = reading.getBoundingClientRect().top;
  applyControls();
  scrollBy(0, reading.getBoundingClientRect().top - top);
});
controls.addEventListener("submit", (event) => event.preventDefault());
applyControls();

// Pointing at a model's name brings its lines forward, for those who cannot tell the colours apart.
function bringForward({ target }) {
  const name = target.closest?.(".legend [data-model], .switches label");
  const model = name?.dataset.model ?? name?.querySelector("input").value;
  all(".faint").forEach((path) => path.classList.remove("faint"));
  if (model === undefined || shown.hidden.has(Number(model))) return;
  all(`path[data-model]:not([data-model="${model}"])`).forEach((path) => path.classList.add("faint"));
}
addEventListener("mouseover", bringForward);
addEventListener("focusin", bringForward);
