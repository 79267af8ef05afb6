// Follows the server's state, and carries out the operator's actions.
import { beep, drawAlerts } from "./alerts.js";
import { age, byId, chip, html, localTime, show } from "./dom.js";
import { factRows, kindOf, whoIs } from "./facts.js";
import { drawMap } from "./map.js";
import { drawNotes, onNote } from "./notes.js";
import { queriesFor } from "./search.js";
import { drawSheet } from "./sheet.js";

const PAGE_CALLS = 30, MAX_LISTED = 500, SILENT_UNTIL_LOST_MS = 2500, STALE_MS = 5000, REFRESH_MS = 1000;
const ORDER_NAMES = { "request-msd": "Request new MSD", talk: "Talk", "call-back": "Call back", "clear-down": "Clear down" };

let settings, current, worker, headsetCall;
let state = { lines: [], alarms: [] }, waiting = { alerts: [], count: 0 };
let calls = [], listed = PAGE_CALLS, chosenId = null, chosenMsd = null, drawnId = null;
let heardAt = Date.now(), freshAt = Date.now(), askedAt = 0, staleBecause = "", clockOffsetMs = 0, refreshing = false, refreshAgain = false;

async function api(path, body, headers = {}) {
  const post = body && { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json", ...headers } };
  const response = await fetch(`api/${path}`, { ...post, signal: AbortSignal.timeout(8000) });
  if (response.status === 401 && !byId("login").open) byId("login").showModal();
  const content = await response.json();
  if (!response.ok) throw Object.assign(new Error(content.error), { status: response.status });
  return content;
}

async function listCalls() {
  const typed = byId("search").value, queries = typed.trim() ? queriesFor(typed) : [{}];
  const lists = await Promise.all(queries.map((query) => api(`calls?${new URLSearchParams({ limit: listed, ...query })}`)));
  return [...new Map(lists.flatMap((list) => list.calls).map((call) => [call.id, call])).values()].sort((a, b) => b.started.localeCompare(a.started));
}

async function loadChosen() {
  try {
    return chosenId && await api(`calls/${encodeURIComponent(chosenId)}`);
  } catch (error) {
    if (error.status !== 404) throw error;
    return (chosenId = null); // retention has removed it
  }
}

// One refresh at a time; news that comes meanwhile earns one more.
async function refresh() {
  refreshAgain = true;
  if (refreshing || !settings) return;
  refreshing = true;
  try {
    while (refreshAgain) {
      refreshAgain = false;
      askedAt = Date.now();
      [waiting, calls] = await Promise.all([api("alerts"), listCalls()]);
      chosenId ??= (waiting.alerts[0] ?? calls[0])?.id ?? null;
      drawList();
      drawState();
      current = await loadChosen();
      drawCall();
      [freshAt, staleBecause] = [askedAt, ""];
    }
  } catch (error) {
    staleBecause = ` (${error.message})`;
  }
  refreshing = false;
}

function choose(id) {
  [chosenId, chosenMsd] = [id, null];
  tell("");
  drawList();
  refresh();
}

function take(id) {
  choose(id);
  act("take", {}, id);
}

function drawList() {
  const items = calls.map((call) => ({
    id: call.id, kind: kindOf(call), time: localTime(call.started), live: !call.ended, done: call.handled,
    who: whoIs(call), chosen: call.id === chosenId, open: call.source !== "call-back", taken: call.taken,
  }));
  const standing = ({ live, done, open, taken }) =>
    live ? chip("on the line", "good") : done ? chip("handled", "plain") : open ? chip(taken ? "not handled" : "MISSED", "bad") : html("small", {}, "ended");
  show(byId("calls"), items, () => items.map((item) =>
    html("li", {}, html(
      "button",
      { type: "button", class: `${item.kind.look} ${item.done ? "done" : ""}`, "aria-current": item.chosen, "data-key": item.id, click: () => choose(item.id) },
      html("b", {}, item.kind.short), html("span", {}, item.time), html("small", { class: "code" }, item.who), standing(item),
    ))));
  byId("no-matches").hidden = calls.length > 0 || !byId("search").value.trim();
  byId("older").hidden = calls.length < listed || listed === MAX_LISTED;
}

function drawCall() {
  byId("nothing").hidden = Boolean(current);
  byId("call").hidden = !current;
  if (!current) return;
  if (drawnId !== current.id) byId("details").scrollTop = byId("timeline").scrollTop = 0;
  drawnId = current.id;
  const { payloads, estimate, caller, maker } = current, kind = kindOf(current), inherited = !payloads.length && current.incident_msd;
  const number = Math.min(chosenMsd ?? Infinity, payloads.length - 1), payload = inherited ? { msd: inherited } : payloads[number];
  const previous = payloads.slice(0, number).findLast(({ msd }) => msd)?.msd;
  const origin = { demo: "SIMULATED · ", file: "from a recording · ", "call-back": "call-back · " }[current.source] ?? "";
  byId("banner").className = kind.look;
  byId("kind").textContent = kind.long;
  byId("subtitle").textContent = `${origin}${current.line} · ${localTime(current.started)}${current.ended ? ` · ended ${current.end_reason && `(${current.end_reason})`}` : ""}`;
  byId("handled").setAttribute("aria-pressed", current.handled);
  byId("take").hidden = current.taken;
  show(byId("versions"), [current.id, payloads.length, number], () => payloads.length < 2 ? [] : payloads.map(({ received }, index) =>
    html("button", { type: "button", "aria-pressed": index === number, "data-key": index, click() { chosenMsd = index < payloads.length - 1 ? index : null; drawCall(); } },
      `MSD ${index + 1} · ${localTime(received)}`)));
  show(byId("facts"), { payload, previous, caller, estimate, settings, maker, inherited, undecoded: current.sync_without_crc }, factRows);
  show(byId("place"), { msd: payload?.msd, estimate, settings }, drawMap);
  drawIncident();
  drawNotes(current);
  drawRecording();
  drawState();
}

function drawIncident() {
  const orderText = ({ order, state, result }) => `${ORDER_NAMES[order]}: ${state}${result && ` (${result})`}`, last = current.orders.at(-1);
  Object.assign(byId("order"), { textContent: last ? orderText(last) : "", className: last?.state ?? "" });
  show(byId("orders"), current.orders, (orders) => orders.map((order) => html("li", { class: order.state }, html("small", {}, `${localTime(order.time)} `), orderText(order))));
  const others = current.incident_calls.filter(({ id }) => id !== current.id).map((call) => [call.id, `${localTime(call.started)} ${kindOf(call).short}`]);
  show(byId("incident"), others, () => others.length ? ["Same incident: ", ...others.map(([id, text]) => html("button", { type: "button", "data-key": id, click: () => choose(id) }, text))] : []);
}

function drawHeadset() {
  const line = state.lines.find(({ headset, call }) => headset && call), elsewhere = line && line.call !== current?.id;
  if (line && line.call !== headsetCall) beep(1320, 0.15);
  headsetCall = line?.call;
  show(byId("headset"), elsewhere && [line.name, line.call], () => elsewhere &&
    html("button", { type: "button", click: () => take(line.call) }, `Your HEADSET is on another caller, on ${line.name}`, html("b", {}, "Show")));
}

function ownAlarms() {
  if (byId("login").open) return [];
  if (Date.now() - heardAt > SILENT_UNTIL_LOST_MS) return ["NO CONNECTION TO THE SERVER. New calls are not shown."];
  return Date.now() - freshAt > STALE_MS ? [`THIS PAGE IS STALE since ${localTime(freshAt)}${staleBecause}. New calls are not shown.`] : [];
}

function drawRecording() {
  const player = byId("player"), call = `api/calls/${encodeURIComponent(current.id)}/recording`;
  const source = `${call}?ended=${Boolean(current.ended)}`, loaded = player.getAttribute("src") ?? "";
  if (loaded !== source && (player.paused || !loaded.startsWith(call))) player.src = source;
  const steps = current.events.filter(({ text }, index, all) => !all.slice(Math.max(0, index - 2), index).some((earlier) => earlier.text === text));
  show(byId("timeline"), steps, () => steps.map(({ at_s, text }, index) => html("li", {}, html(
    "button",
    { type: "button", "data-key": index, "data-at": at_s, click() { player.currentTime = Math.max(0, at_s - 0.5); player.play().catch(() => {}); } },
    html("small", {}, `${at_s.toFixed(2)} s`), text,
  ))));
}

function drawState() {
  const own = ownAlarms(), lost = own.length > 0;
  document.body.classList.toggle("offline", lost);
  drawAlerts(waiting, [...own, ...state.alarms.map((text) => `ALARM: ${text}`)], take);
  drawHeadset();
  show(byId("lines"), state.lines, (lines) => lines.map((line) => html(
    "li", { class: line.call ? "busy" : "" }, html("b", {}, `${line.name} `), line.state, line.headset && " · headset",
    html("meter", { min: -70, max: 0, value: line.level_dbfs, "aria-label": "Level", title: `${line.level_dbfs} dBFS` }),
  )));
  const now = Date.now() + clockOffsetMs, line = state.lines.find(({ call }) => call && call === current?.id);
  byId("demo").hidden = !state.demo;
  byId("clock").textContent = `${lost ? "--:--:--" : localTime(now)}\ntables: ${state.tables ?? "unknown"}${state.tables_proved ? "" : " (not proved)"}`;
  for (const node of document.querySelectorAll("[data-since]")) node.textContent = age((now - Date.parse(node.dataset.since)) / 1000);
  const allowed = {
    "request-msd": line, "clear-down": line, talk: line && !line.headset,
    "call-back": !line && !current?.orders.some(({ order, state }) => order === "call-back" && state === "under way") && (current?.caller || current?.source === "sip") && state.lines.some(({ can_dial }) => can_dial),
  };
  for (const button of document.querySelectorAll("[data-order]")) button.disabled = lost || !allowed[button.dataset.order];
}

function tell(text) {
  byId("outcome").textContent = text;
}

// Acts on the call that is on the screen, which is not the chosen one while that is still loading.
async function act(action, body, id = current.id) {
  try {
    await api(`calls/${encodeURIComponent(id)}/${action}`, body);
    tell("");
    return true;
  } catch (error) {
    tell(error.status === 409 ? "" : `Failed: ${error.message}`); // a refused order is listed like any other
    return false;
  } finally {
    refresh();
  }
}

function takeState(next) {
  const revision = state.revision;
  [state, heardAt] = [next, Date.now()];
  clockOffsetMs = Date.parse(state.time) - heardAt;
  // A hidden tab's timers are slowed down, but these messages are not.
  if (state.revision !== revision || heardAt - askedAt >= REFRESH_MS) refresh();
  drawState();
}

// Stands in for the stream while that is silent, or where the browser has no shared workers.
async function poll() {
  if (!settings) {
    settings = await api("settings");
    if (window.SharedWorker) worker = new SharedWorker("stream.js");
  }
  takeState(await api("state"));
}

function onKey(event) {
  if (event.target.matches("input, audio") || event.ctrlKey || event.metaKey || event.altKey) return;
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const next = step && calls[calls.findIndex(({ id }) => id === chosenId) + step];
  if (next) {
    choose(next.id);
    byId("calls").querySelector("[aria-current=true]").focus();
  } else if (event.key === "n" && waiting.count) take(waiting.alerts[0].id);
  else if (event.key === "/") byId("search").focus();
  else return;
  event.preventDefault();
}

for (const button of document.querySelectorAll("[data-order]")) {
  const { order } = button.dataset;
  button.onclick = () => (order !== "clear-down" || confirm("End this call? The vehicle will hang up and will not redial.")) && act(order, {});
}
byId("handled").onclick = () => act("handled", { handled: !current.handled });
byId("take").onclick = () => act("take", {});
byId("print").onclick = () => print();
window.onbeforeprint = () => current && drawSheet(current, settings);
onNote((id, note) => act("notes", note, id));
byId("login").onsubmit = (event) => {
  event.preventDefault();
  api("session", {}, { Authorization: `Bearer ${event.target.token.value.trim()}` })
    .then(poll).then(() => byId("login").close())
    .catch(() => (event.target.querySelector("p").textContent = "That is not the token."));
};
byId("player").ontimeupdate = ({ target }) => {
  for (const step of byId("timeline").querySelectorAll("button")) step.classList.toggle("played", step.dataset.at <= target.currentTime);
};
byId("search").oninput = refresh;
byId("older").onclick = () => { listed = Math.min(MAX_LISTED, listed + 2 * PAGE_CALLS); refresh(); };
document.onkeydown = onKey;

new BroadcastChannel("desk").onmessage = ({ data }) => settings && takeState(JSON.parse(data));
setInterval(() => {
  if (Date.now() - heardAt > REFRESH_MS / 2 && !byId("login").open) poll().catch(() => {});
  drawState();
}, REFRESH_MS);
poll().catch(() => {});
