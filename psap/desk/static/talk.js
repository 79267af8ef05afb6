// Who hears the chosen call, the bar of the call in which this page talks, and passing a call on.
import { byId, chip, html, show } from "./dom.js";
import { act } from "./orders.js";
import { allLines, announce, choose, desk, on } from "./state.js";
import { NoMicrophone, Voice } from "./voice.js";
import { nameOf } from "./words.js";

const METERS_MS = 100;
const OTHER_ADDRESS = "";

let voice = null;

function lineOf(callId) {
  return allLines().find((line) => line.call === callId);
}

function headsetReaches(callId) {
  return desk.server.has_headset && !lineOf(callId)?.node;
}

function isIn(callId) {
  return voice?.callId === callId && voice.state !== "ended";
}

async function talk(callId) {
  voice?.stop();
  const own = new Voice(callId);
  voice = own;
  drawTalk();
  try {
    await own.start();
    desk.hasNoMicrophone = false;
  } catch (error) {
    own.stop();
    own.reason = error.message;
    own.endedWell = false;
    desk.hasNoMicrophone = error instanceof NoMicrophone;
    act(callId, "no-microphone");
  }
  drawTalk();
}

// With a headset on the server, Talk moves that, and the browser has a button of its own.
function pressTalk() {
  const { id } = desk.call;
  if (headsetReaches(id)) act(id, "talk");
  else talk(id);
}

function partyName({ kind, name }) {
  return kind === "browser" ? nameOf(name) || "an operator" : name;
}

function hearers({ parties, ringing, held, modem_has_the_line, unheard }) {
  const names = parties.map(partyName).join(", ");
  return [
    modem_has_the_line && chip("The modem has the line: wait", "hazard"),
    held && chip("ON HOLD", "hazard"),
    names && html("span", {}, `${held ? "In the call" : "Heard by"}: ${names}.`),
    unheard && chip("Nobody hears the caller", "bad"),
    ...ringing.map(({ name }) => html("span", {}, `Calling ${name}…`)),
  ];
}

function barText() {
  const line = lineOf(voice.callId);
  if (voice.state === "ended") return `You are NOT in the call: ${voice.reason}.`;
  if (voice.state === "starting") return "Connecting. Allow the microphone if the browser asks.";
  if (voice.isSilent) return "NO SOUND comes from the server.";
  const who = `${voice.callId === desk.chosenId ? "this" : "ANOTHER"} caller${line ? `, on ${line.name}${line.node ? ` of node ${line.node}` : ""}` : ""}`;
  if (line?.voice.modem_has_the_line) return `The modem has the line. You cannot be heard by ${who}.`;
  if (line?.voice.held) return `You have put on HOLD ${who}.`;
  return voice.isMuted ? `You are MUTED to ${who}.` : `You are talking to ${who}.`;
}

function drawBar() {
  const bar = byId("talking");
  bar.hidden = !voice || (voice.state === "ended" && !voice.reason);
  if (bar.hidden) return;
  const hasEnded = voice.state === "ended";
  const line = lineOf(voice.callId);
  const isHeard = voice.state === "talking" && !voice.isMuted && !line?.voice.modem_has_the_line && !line?.voice.held;
  const isBroken = hasEnded ? !voice.endedWell : voice.isSilent;
  bar.className = "waiting";
  if (isBroken) bar.className = "broken";
  else if (isHeard) bar.className = "";
  const text = barText();
  show(byId("talking-text"), text, () => text);
  for (const node of bar.querySelectorAll("label, #mute")) node.hidden = hasEnded;
  byId("mute").setAttribute("aria-pressed", voice.isMuted);
  byId("show-talking").hidden = voice.callId === desk.chosenId;
  byId("stop-talking").textContent = hasEnded ? "Close" : "Stop talking";
}

function drawPassOn(state) {
  const { can_pass_on, destinations } = desk.settings;
  const form = byId("pass-on");
  form.hidden = !can_pass_on;
  show(form.destination, destinations, () => [
    ...destinations.map((name) => html("option", { value: name }, name)),
    html("option", { value: OTHER_ADDRESS }, "A SIP address"),
  ]);
  form.destination.hidden = !destinations.length;
  form.address.hidden = form.destination.value !== OTHER_ADDRESS;
  form.address.disabled = form.address.hidden;
  byId("hang-up-phones").hidden = !state.ringing.length && !state.parties.some(({ kind }) => kind === "phone");
}

export function drawTalk() {
  drawBar();
  const { call } = desk;
  if (!call) return;
  const line = lineOf(call.id);
  byId("talk").disabled = !line || (headsetReaches(call.id) ? line.headset : isIn(call.id));
  byId("talk-here").hidden = !headsetReaches(call.id);
  byId("talk-here").disabled = !line || isIn(call.id);
  byId("hold").disabled = !line;
  byId("hold").setAttribute("aria-pressed", Boolean(line?.voice.held));
  byId("voice").hidden = !line;
  if (!line) return;
  show(byId("hearers"), line.voice, hearers);
  drawPassOn(line.voice);
}

function passOn(event) {
  event.preventDefault();
  const form = event.target;
  act(desk.call.id, event.submitter.value, { to: form.destination.value || form.address.value.trim() });
}

byId("talk").onclick = pressTalk;
byId("talk-here").onclick = () => talk(desk.call.id);
byId("hold").onclick = () => act(desk.call.id, "hold", { held: !lineOf(desk.call.id)?.voice.held });
byId("hang-up-phones").onclick = () => act(desk.call.id, "hang-up-phones");
byId("pass-on").onsubmit = passOn;
byId("pass-on").onchange = drawTalk;
byId("mute").onclick = () => {
  voice?.mute(!voice.isMuted);
  drawTalk();
};
byId("show-talking").onclick = () => choose(voice.callId, { focus: true });
byId("stop-talking").onclick = () => {
  voice.stop();
  voice = null;
  drawTalk();
  announce("acted");
};
on("voice", drawTalk);
setInterval(() => {
  const { own, caller } = voice?.levels() ?? { own: -96, caller: -96 };
  byId("own-level").value = own;
  byId("caller-level").value = caller;
}, METERS_MS);
