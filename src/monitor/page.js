// The server draws everything. This script only fetches the parts that changed, and sends commands.

/**
 * @typedef {object} State
 * @property {string} status
 * @property {string} journal
 * @property {string} phase
 * @property {boolean} recording
 * @property {number} version
 * @property {number} refined
 * @property {number | null} unit
 */

const POLL_MS = 60;
const token = new URLSearchParams(location.search).get("token") ?? "";
/** @type {Map<string, string>} */
const shown = new Map();
/** @type {Set<string>} */
const loading = new Set();
/** @type {string | undefined} */
let chosenUnit = sessionStorage.getItem("unit") ?? undefined;
let gridPage = "0";

/**
 * @param {string} id
 * @returns {HTMLInputElement}
 */
function element(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/** @param {string} text */
function showTrouble(text) {
  element("trouble").textContent = text;
  element("trouble").hidden = text === "";
}

/**
 * @param {string} id
 * @param {string} html
 */
function show(id, html) {
  if (shown.get(id) !== html) {
    shown.set(id, html);
    element(id).innerHTML = html;
  }
}

/**
 * Loads a part unless it is current. One request at a time, so a slow page skips states.
 * @param {string} id
 * @param {string} address
 * @returns {Promise<void>}
 */
async function load(id, address) {
  if (shown.get(id) === address || loading.has(id)) return;
  loading.add(id);
  try {
    const response = await fetch(address);
    if (response.ok) element(id).innerHTML = await response.text();
    else element(id).textContent = "This view failed. The recording goes on.";
    shown.set(id, address);
  } catch {
    // The poll reports a lost connection.
  }
  loading.delete(id);
}

/** @returns {Promise<void>} */
async function poll() {
  try {
    /** @type {State} */
    const state = await (await fetch("state")).json();
    show("status", state.status);
    show("journal", state.journal);
    element("pause").disabled = state.phase === "paused" || state.phase === "ended";
    element("resume").disabled = state.phase !== "paused";
    element("add-note").disabled = !state.recording || state.phase === "ended";
    const unit = chosenUnit ?? state.unit;
    if (unit !== null) load("unit", `unit?id=${unit}&version=${state.version}.${state.refined}`);
    load("units", `units?id=${gridPage}&version=${state.version}`);
    if (shown.delete("lost")) showTrouble("");
    setTimeout(poll, POLL_MS);
  } catch {
    shown.set("lost", "");
    showTrouble("No connection: the run has ended or ripplerig has quit. This is the last state seen.");
    setTimeout(poll, 1000);
  }
}

/**
 * @param {string} action
 * @param {string} [text]
 * @returns {Promise<boolean>}
 */
async function send(action, text) {
  const headers = { "Content-Type": "application/json", "X-Token": token };
  const request = { method: "POST", headers, body: JSON.stringify({ action, text }) };
  const response = await fetch("control", request).catch(() => undefined);
  showTrouble(response?.ok ? "" : `Not done: ${(await response?.text()) ?? "no connection"}`);
  return response?.ok ?? false;
}

element("pause").addEventListener("click", () => send("pause"));
element("resume").addEventListener("click", () => send("resume"));
element("stop").addEventListener("click", () => confirm("Stop now?") && send("stop"));
element("controls").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await send("note", element("note").value)) element("note").value = "";
});
element("units").addEventListener("click", (event) => {
  const data = /** @type {Element} */ (event.target).closest("button")?.dataset;
  gridPage = data?.page ?? gridPage;
  if (data?.unit !== undefined) {
    chosenUnit = data.unit;
    sessionStorage.setItem("unit", chosenUnit);
    scrollTo(0, 0);
  }
});
poll();
