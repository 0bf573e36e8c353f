// Tells the values under the pointer, or under a finger, on any chart.

const parsed = new WeakMap();

/** The nearest of a chart's [percent across, percent down, text], in pixels of the window. */
function nearest(chart, pointer) {
  if (!parsed.has(chart)) parsed.set(chart, JSON.parse(chart.dataset.readouts));
  const box = chart.parentElement.getBoundingClientRect();
  let best = null;
  for (const [across, down, text] of parsed.get(chart)) {
    const x = box.left + (across * box.width) / 100;
    const y = box.top + (down * box.height) / 100;
    const distance = Math.hypot(x - pointer.clientX, (y - pointer.clientY) / 5);
    if (!best || distance < best.distance) best = { x, y, text, distance };
  }
  return best;
}

export function followPointer() {
  const [dot, label] = ["readout-dot", "readout"].map((id) =>
    document.body.appendChild(Object.assign(document.createElement("div"), { id, hidden: true })),
  );
  function show(event) {
    const chart = event.target.closest?.("[data-readouts]");
    const point = chart && nearest(chart, event);
    dot.hidden = label.hidden = !point;
    if (!point) return;
    label.textContent = point.text;
    const left = point.x > innerWidth / 2 ? point.x - label.offsetWidth - 12 : point.x + 12;
    dot.style.translate = `${point.x}px ${point.y}px`;
    label.style.translate = `${left}px ${Math.max(4, point.y - label.offsetHeight - 8)}px`;
  }
  for (const name of ["pointermove", "pointerdown", "scroll"]) document.addEventListener(name, show);
}
