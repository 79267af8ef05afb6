// Follows the server's state, and carries out the operator's actions.
import { age, byId, chip, html, localTime, show } from "./dom.js";
import { factRows, kindOf } from "./facts.js";
import { drawMap } from "./map.js";

const PAGE_CALLS = 30, MAX_LISTED = 500, SILENT_UNTIL_LOST_MS = 2500, REFRESH_MS = 1000, SIREN_MS = 4000;

let settings, stream, speaker, current;
let state = { lines: [], alarms: [] };
let calls = [], listed = PAGE_CALLS, chosenId = null, chosenMsd = null;
let heardAt = Date.now(), clockOffsetMs = 0, sirenAt = 0, refreshing = false, refreshAgain = false;
let msdCounts = null; // by call, once the first list has come
const unseen = new Map();

async function api(path, body, headers = {}) {
  const post = body && { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json", ...headers } };
  const response = await fetch(`api/${path}`, { ...post, signal: AbortSignal.timeout(8000) });
  if (response.status === 401 && !byId("login").open) byId("login").showModal();
  const content = await response.json();
  if (!response.ok) throw new Error(content.error);
  return content;
}

function beep(frequencyHz, seconds) {
  if (speaker?.state !== "running") return;
  const tone = new OscillatorNode(speaker, { frequency: frequencyHz });
  tone.connect(new GainNode(speaker, { gain: 0.2 })).connect(speaker.destination);
  tone.start();
  tone.stop(speaker.currentTime + seconds);
}

// One refresh at a time; news that comes meanwhile earns one more.
async function refresh() {
  refreshAgain = true;
  if (refreshing || !settings) return;
  refreshing = true;
  try {
    while (refreshAgain) {
      refreshAgain = false;
      const vin = byId("search").value, newest = (await api(`calls?limit=${listed}`)).calls;
      noticeNewMsds(newest);
      calls = vin ? (await api(`calls?${new URLSearchParams({ limit: listed, vin })}`)).calls : newest;
      chosenId ??= calls[0]?.id ?? null;
      drawList();
      if (chosenId) current = await api(`calls/${encodeURIComponent(chosenId)}`);
      drawCall();
    }
  } catch (error) {
    tell(error.message, true);
  }
  refreshing = false;
}

function noticeNewMsds(newest) {
  const oldestKnown = Math.min(...[...(msdCounts?.values() ?? [])].map(({ started }) => started), Infinity);
  for (const call of msdCounts ? newest : []) {
    const known = msdCounts.get(call.id), pagedIn = !known && msdCounts.size >= PAGE_CALLS && Date.parse(call.started) <= oldestKnown;
    if (!pagedIn && call.payloads.length > (known?.count ?? 0)) {
      unseen.set(call.id, `New MSD on ${call.line}: ${kindOf(call).long}`);
      beep(880, 0.4);
    }
  }
  msdCounts = new Map(newest.map((call) => [call.id, { count: call.payloads.length, started: Date.parse(call.started) }]));
}

function choose(id) {
  [chosenId, chosenMsd] = [id, null];
  unseen.delete(id);
  tell("");
  drawList();
  refresh();
}

function drawList() {
  const items = calls.map((call) => ({
    id: call.id, kind: kindOf(call), time: localTime(call.started), live: !call.ended, done: call.handled,
    who: call.msds.at(-1)?.vin ?? call.caller ?? call.line, chosen: call.id === chosenId,
  }));
  show(byId("calls"), items, () => items.map(({ id, kind, time, live, done, who, chosen }) =>
    html("li", {}, html(
      "button",
      { type: "button", class: `${kind.look} ${done ? "done" : ""}`, "aria-current": chosen, "data-key": id, click: () => choose(id) },
      html("b", {}, kind.short), html("span", {}, time), html("small", { class: "code" }, who),
      live ? chip("on the line", "good") : done ? chip("handled", "plain") : html("small", {}, "ended"),
    ))));
  byId("older").hidden = calls.length < listed || listed === MAX_LISTED;
  const [id, text] = [...unseen].at(-1) ?? [], more = unseen.size > 1 ? ` (and ${unseen.size - 1} more)` : "";
  show(byId("news"), [id, text, more], () => id && html("button", { type: "button", click: () => choose(id) }, `${text}${more}. Press n to open.`));
  document.title = `${unseen.size ? `(${unseen.size}) NEW MSD: ` : ""}eCall desk`;
}

function drawCall() {
  byId("nothing").hidden = Boolean(current);
  byId("call").hidden = !current;
  if (!current) return;
  const { payloads, estimate, caller } = current, kind = kindOf(current);
  const number = Math.min(chosenMsd ?? Infinity, payloads.length - 1), payload = payloads[number];
  const previous = payloads.slice(0, number).findLast(({ msd }) => msd)?.msd;
  const origin = { demo: "SIMULATED · ", file: "from a recording · ", "call-back": "call-back · " }[current.source] ?? "";
  byId("banner").className = kind.look;
  byId("kind").textContent = kind.long;
  byId("subtitle").textContent = `${origin}${current.line} · ${localTime(current.started)}${current.ended ? ` · ended ${current.end_reason && `(${current.end_reason})`}` : ""}`;
  byId("handled").setAttribute("aria-pressed", current.handled);
  show(byId("versions"), [current.id, payloads.length, number], () => payloads.length < 2 ? [] : payloads.map(({ received }, index) =>
    html("button", { type: "button", "aria-pressed": index === number, "data-key": index, click() { chosenMsd = index < payloads.length - 1 ? index : null; drawCall(); } },
      `MSD ${index + 1} · ${localTime(received)}`)));
  show(byId("facts"), { payload, previous, caller, estimate, vehicles: settings.vehicles, undecoded: current.sync_without_crc }, factRows);
  show(byId("place"), { msd: payload?.msd, estimate, settings }, drawMap);
  show(byId("notes"), current.notes, (notes) => notes.map(({ time, text }) => html("li", {}, html("small", {}, `${localTime(time)} `), text)));
  drawRecording();
  drawState();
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
  const lost = Date.now() - heardAt > SILENT_UNTIL_LOST_MS && !byId("login").open;
  const alarms = lost ? ["NO CONNECTION TO THE SERVER. New calls are not shown."] : state.alarms.map((text) => `ALARM: ${text}`);
  document.body.classList.toggle("offline", lost);
  show(byId("alarms"), alarms, () => alarms.map((text) => html("p", {}, text)));
  if (alarms.length && Date.now() > sirenAt + SIREN_MS) {
    sirenAt = Date.now();
    beep(330, 0.8);
  }
  show(byId("lines"), state.lines, (lines) => lines.map((line) => html(
    "li", { class: line.call ? "busy" : "" }, html("b", {}, `${line.name} `), line.state, line.headset && " · headset",
    html("meter", { min: -70, max: 0, value: line.level_dbfs, "aria-label": "Level", title: `${line.level_dbfs} dBFS` }),
  )));
  const now = Date.now() + clockOffsetMs, line = state.lines.find(({ call }) => call && call === current?.id);
  byId("demo").hidden = !state.demo;
  byId("sound").hidden = speaker?.state === "running";
  byId("clock").textContent = `${localTime(now)}\ntables: ${state.tables ?? "unknown"}${state.tables_proved ? "" : " (not proved)"}`;
  for (const node of document.querySelectorAll("[data-since]")) node.textContent = age((now - Date.parse(node.dataset.since)) / 1000);
  const allowed = {
    "request-msd": line, "clear-down": line, talk: line && !line.headset,
    "call-back": !line && (current?.caller || current?.source === "sip") && state.lines.some(({ can_dial }) => can_dial),
  };
  for (const button of document.querySelectorAll("[data-order]")) button.disabled = lost || !allowed[button.dataset.order];
}

function tell(text, failed = false) {
  Object.assign(byId("outcome"), { textContent: text, className: failed ? "failed" : "" });
}

// Acts on the call that is on the screen, which is not the chosen one while that is still loading.
async function act(action, body, done) {
  try {
    await api(`calls/${encodeURIComponent(current.id)}/${action}`, body);
    tell(done);
    refresh();
    return true;
  } catch (error) {
    tell(`Failed: ${error.message}`, true);
    return false;
  }
}

async function connect() {
  settings = await api("settings");
  stream?.close();
  stream = new EventSource("api/stream");
  stream.onmessage = ({ data }) => {
    const revision = state.revision;
    [state, heardAt] = [JSON.parse(data), Date.now()];
    clockOffsetMs = Date.parse(state.time) - heardAt;
    if (state.revision !== revision) refresh();
    drawState();
  };
}

function onKey(event) {
  if (event.target.matches("input, audio") || event.ctrlKey || event.metaKey || event.altKey) return;
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const next = step && calls[calls.findIndex(({ id }) => id === chosenId) + step];
  if (next) {
    choose(next.id);
    byId("calls").querySelector("[aria-current=true]").focus();
  } else if (event.key === "n" && unseen.size) choose([...unseen.keys()].at(-1));
  else if (event.key === "/") byId("search").focus();
  else return;
  event.preventDefault();
}

for (const button of document.querySelectorAll("[data-order]")) {
  const { order } = button.dataset;
  button.onclick = () => (order !== "clear-down" || confirm("End this call? The vehicle will hang up and will not redial.")) && act(order, {}, `${button.textContent}: under way`);
}
byId("handled").onclick = () => act("handled", { handled: !current.handled }, "");
byId("note").onsubmit = async (event) => {
  event.preventDefault();
  if (await act("notes", { text: event.target.text.value }, "")) event.target.reset();
};
byId("login").onsubmit = (event) => {
  event.preventDefault();
  api("session", {}, { Authorization: `Bearer ${event.target.token.value.trim()}` })
    .then(connect).then(() => byId("login").close())
    .catch(() => (event.target.querySelector("p").textContent = "That is not the token."));
};
byId("player").ontimeupdate = ({ target }) => {
  for (const step of byId("timeline").querySelectorAll("button")) step.classList.toggle("played", step.dataset.at <= target.currentTime);
};
byId("search").oninput = refresh;
byId("older").onclick = () => { listed = Math.min(MAX_LISTED, listed + 2 * PAGE_CALLS); refresh(); };
document.onkeydown = onKey;
// Browsers allow sound only once the page has been touched.
for (const name of ["click", "keydown"]) document.addEventListener(name, () => (speaker ??= new AudioContext()).resume());

// The timer also finds what the stream does not announce: new events of a call, and recordings filed from outside.
setInterval(() => {
  if (Date.now() - heardAt <= SILENT_UNTIL_LOST_MS) refresh();
  else if (!byId("login").open) connect().catch(() => {});
  drawState();
}, REFRESH_MS);
connect().catch(() => {});
