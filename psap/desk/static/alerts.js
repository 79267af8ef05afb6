// What must reach the operator, by bar, title and sound: calls that nobody has taken, alarms, and a headset that moved.
import { byId, html, localTime, show } from "./dom.js";
import { kindOf, whoIs } from "./facts.js";

const SHOWN_ALERTS = 3, RING_MS = 3000, SIREN_MS = 4000;
let speaker, rungAt = 0, sirenAt = 0, rungFor = "";

// Browsers allow sound only once the page has been touched.
for (const name of ["click", "keydown"]) document.addEventListener(name, () => (speaker ??= new AudioContext()).resume());

export function beep(frequencyHz, seconds) {
  if (speaker?.state !== "running") return;
  const tone = new OscillatorNode(speaker, { frequency: frequencyHz });
  tone.connect(new GainNode(speaker, { gain: 0.2 })).connect(speaker.destination);
  tone.start();
  tone.stop(speaker.currentTime + seconds);
}

function alertText(call) {
  const what = call.ended && call.source !== "file" ? "MISSED, ended untaken" : call.payloads.length ? "New MSD" : "New call";
  return `${what}: ${kindOf(call).long} · ${whoIs(call)} · ${call.line} · ${localTime(call.started)}`;
}

export function drawAlerts({ alerts, count }, alarms, take) {
  const rows = alerts.slice(0, SHOWN_ALERTS).map((call) => [call.id, kindOf(call).look, alertText(call)]), more = count - rows.length;
  show(byId("news"), [rows, more], () => [
    ...rows.map(([id, look, text]) => html("button", { type: "button", class: look, "data-key": id, click: () => take(id) }, text, html("b", {}, "Take"))),
    more > 0 && html("p", {}, `and ${more} more waiting`),
  ]);
  show(byId("alarms"), alarms, () => alarms.map((text) => html("p", {}, text)));
  const waiting = count ? `(${count}) ${kindOf(alerts[0]).short.toUpperCase()}: ` : "";
  document.title = `${alarms.length ? "ALARM · " : ""}${waiting}eCall desk`;
  byId("sound").hidden = speaker?.state === "running";
  const now = Date.now(), key = `${count} ${rows[0]?.[2]}`;
  if (alarms.length && now > sirenAt + SIREN_MS) {
    sirenAt = now;
    beep(330, 0.8);
  }
  if (count && (key !== rungFor || now > rungAt + RING_MS)) {
    [rungAt, rungFor] = [now, key];
    beep(kindOf(alerts[0]).look === "test" ? 660 : 880, 0.4);
  }
}
