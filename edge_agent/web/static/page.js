// Keeps a page current, and sends its forms. The server draws everything.
import { followPointer } from "./readout.js";

const REFRESH_MS = 5000;
const PATIENCE_MS = 45000;
const byId = (id) => document.getElementById(id);

let timer;
let latest = 0;

/** Fetch this page again, and swap the regions marked data-live. No field that takes typing is in one. */
async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return;
  const turn = ++latest;
  const began = performance.now();
  const page = await fetchPage();
  if (turn !== latest) return;
  byId("offline").hidden = page !== null;
  if (page) {
    document.title = page.title;
    for (const region of document.querySelectorAll("[data-live]")) swap(region, page.getElementById(region.id));
  }
  // A slow gateway is asked less often, so that open pages never crowd out its readings.
  timer = setTimeout(refresh, Math.max(REFRESH_MS, Math.min(60000, 10 * (performance.now() - began))));
}

async function fetchPage() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    // The session has ended, or what the page showed is gone: let the server say so.
    if (response.status === 401 || response.status === 404) location.reload();
    return response.ok ? new DOMParser().parseFromString(await response.text(), "text/html") : null;
  } catch {
    return null;
  }
}

function swap(region, fresh) {
  const selection = getSelection();
  if (fresh && (selection.isCollapsed || !region.contains(selection.anchorNode))) mend(region, fresh);
}

/** Change only the nodes that differ, so that the focus, and a screen reader's place, stay where they are. */
function mend(node, fresh) {
  if (node.isEqualNode(fresh)) return;
  if (!node.cloneNode().isEqualNode(fresh.cloneNode()) || node.childNodes.length !== fresh.childNodes.length) {
    const focused = node.contains(document.activeElement) && document.activeElement.id;
    node.replaceWith(fresh);
    if (focused) byId(focused)?.focus({ preventScroll: true });
    return;
  }
  const children = [...fresh.childNodes];
  [...node.childNodes].forEach((child, index) => mend(child, children[index]));
}

function filter() {
  const chosen = [...new FormData(byId("filters"))].filter(([, value]) => value);
  history.replaceState(null, "", chosen.length ? `/?${new URLSearchParams(chosen)}` : "/");
  clearTimeout(timer);
  latest++;
  timer = setTimeout(refresh, 150);
}

function open(button) {
  const dialog = byId(button.dataset.open);
  const form = dialog.querySelector("form");
  form.reset();
  form.querySelector(".problem").textContent = "";
  form.dataset.values = button.dataset.values;
  dialog.showModal();
}

function valuesOf(form) {
  const body = JSON.parse(form.dataset.values);
  for (const field of form.elements) {
    if (!field.value) continue;
    if (field.dataset.signal) body.values = { ...body.values, [field.dataset.signal]: field.valueAsNumber };
    else if (field.type === "number") body[field.name] = field.valueAsNumber;
    else if (field.type === "datetime-local") body[field.name] = `${field.value}:00`.slice(0, 19);
    else body[field.name] = field.value;
  }
  return body;
}

async function send(form) {
  const button = form.querySelector(".primary");
  const problem = form.querySelector(".problem");
  const body = valuesOf(form);
  if (form.querySelector("[data-signal]") && !body.values) {
    problem.textContent = "Enter at least one value.";
    return;
  }
  button.disabled = true;
  try {
    const response = await fetch(form.dataset.post, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const answer = await response.json();
    problem.textContent = answer.error ?? "";
    if (response.ok) {
      form.closest("dialog").close();
      toast(answer.status === "done" ? form.dataset.done : "Saved. The agent is busy, and will apply it shortly.");
      refresh();
    }
  } catch {
    problem.textContent = "The agent did not answer. Look whether it was recorded before you try again.";
  } finally {
    button.disabled = false;
  }
}

let toastTimer;
function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").textContent = ""), 5000);
}

document.addEventListener("click", ({ target }) => {
  const opener = target.closest("[data-open]");
  if (opener) open(opener);
  if (target.closest("[data-close]")) target.closest("dialog").close();
});
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.dataset.post || form.id === "filters") event.preventDefault();
  if (form.dataset.post) send(form);
});
document.addEventListener("visibilitychange", refresh);
byId("filters")?.addEventListener("input", filter);
const canonical = document.querySelector("link[rel=canonical]");
if (canonical) history.replaceState(null, "", canonical.href + location.hash);
followPointer();
timer = setTimeout(refresh, REFRESH_MS);
