// What must reach the operator, by bar, title and sound: calls that wait, alarms, and a headset that moved.
import { api, Follower } from "./api.js";
import { byId, html, localTime, show } from "./dom.js";
import { take } from "./orders.js";
import { announce, choose, desk } from "./state.js";
import { kindOf, nameOf, whoIs } from "./words.js";

const SHOWN_ALERTS = 3;
const RING_MS = 3000;
const SIREN_MS = 4000;

let speaker;
let rungAt = 0;
let rungFor = "";
let sirenAt = 0;
let headsetCall;

export const alerts = new Follower(
  async () => {
    desk.waiting = await api(`alerts?limit=${SHOWN_ALERTS}${desk.hasNoMicrophone ? "" : "&can_talk=1"}`);
  },
  () => announce("drawn"),
);

// Browsers allow sound only once the page has been touched.
for (const name of ["click", "keydown"]) {
  document.addEventListener(name, () => {
    speaker ??= new AudioContext();
    speaker.resume();
  });
}

function beep(frequencyHz, seconds) {
  if (speaker?.state !== "running") return;
  const tone = new OscillatorNode(speaker, { frequency: frequencyHz });
  tone.connect(new GainNode(speaker, { gain: 0.2 })).connect(speaker.destination);
  tone.start();
  tone.stop(speaker.currentTime + seconds);
}

function whyItWaits(call) {
  if (call.unattended && call.cut_off) return `CUT OFF (${call.unattended})`;
  if (call.unattended) return `${call.ended ? "ENDED UNHEARD" : "NOBODY IS LISTENING"} (${call.unattended})`;
  if (call.alert === "news") {
    const name = nameOf(call.taken_by);
    const what = call.taken ? "a new MSD" : "another call";
    return name ? `NEWS for ${name}, ${what}` : `NEWS, ${what}`;
  }
  if (call.alert === "missed") return "MISSED, ended untaken";
  if (call.source === "file") return "From a recording";
  if (call.recovered) return "Recovered";
  return call.payloads.length ? "New MSD" : "New call";
}

function alertRow(call) {
  const kind = kindOf(call);
  const text = `${whyItWaits(call)}: ${kind.long} · ${whoIs(call)} · ${call.line} · ${localTime(call.started)}`;
  return { id: call.id, look: kind.look, text };
}

function drawNews(rows, more) {
  show(byId("news"), [rows, more], () => [
    ...rows.map(({ id, look, text }) =>
      html("button", { type: "button", class: look, "data-key": id, click: () => take(id) }, html("span", {}, text), html("b", {}, "Take")),
    ),
    more > 0 &&
      html("button", { type: "button", "data-key": "more", click: () => announce("list the waiting") }, `and ${more} more waiting`, html("b", {}, "List")),
  ]);
}

function drawHeadset() {
  const line = desk.server.lines.find(({ headset, call }) => headset && call);
  if (line && line.call !== headsetCall) beep(1320, 0.15);
  headsetCall = line?.call;
  let text = "";
  if (line && desk.call && line.call !== desk.call.id) {
    const isThisIncident = desk.call.incident_calls.some(({ id }) => id === line.call);
    text = `Your HEADSET is on ${isThisIncident ? "another call of this incident" : "another caller"}, on ${line.name}`;
  }
  show(byId("headset"), [text, line?.call], () =>
    text && html("button", { type: "button", click: () => choose(line.call, { focus: true }) }, text, html("b", {}, "Show")),
  );
}

function sound(alarms, rows) {
  const now = Date.now();
  if (alarms.length && now > sirenAt + SIREN_MS) {
    sirenAt = now;
    beep(330, 0.8);
  }
  const news = `${desk.waiting.count} ${rows[0]?.text}`;
  if (rows.length && (news !== rungFor || now > rungAt + RING_MS)) {
    rungAt = now;
    rungFor = news;
    beep(rows[0].look === "test" ? 660 : 880, 0.4);
  }
}

export function drawAlerts(ownAlarm) {
  const { alerts: waiting, count } = desk.waiting;
  const rows = waiting.map(alertRow);
  const alarms = desk.server.alarms.map((text) => `ALARM: ${text}`);
  if (ownAlarm) alarms.unshift(ownAlarm);
  const obstacles = desk.server.obstacles.map((text) => `A new call may not get through: ${text}`);
  const { unheard, reload_problem: reloadProblem } = desk.server;
  if (unheard) obstacles.unshift(`NOT HEARD: ${unheard}`);
  for (const { name, alive, alarms: theirs } of desk.server.other_nodes) {
    if (!alive) obstacles.push(`Node ${name} has stopped, or has lost the database.`);
    obstacles.push(...theirs.map((text) => `Node ${name}: ${text}`));
  }
  if (reloadProblem) obstacles.push(`Set-up: ${reloadProblem}`);
  drawNews(rows, count - rows.length);
  drawHeadset();
  show(byId("alarms"), alarms, () => alarms.map((text) => html("p", {}, text)));
  show(byId("obstacles"), obstacles, () => obstacles.map((text) => html("p", {}, text)));
  const first = waiting.length ? `(${count}) ${kindOf(waiting[0]).short.toUpperCase()}: ` : "";
  document.title = `${alarms.length ? "ALARM · " : ""}${first}eCall desk`;
  byId("sound").hidden = speaker?.state === "running";
  sound(alarms, rows);
}
