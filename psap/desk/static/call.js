// The chosen call, within its incident.
import { api, callPath, Follower } from "./api.js";
import { byId, html, localTime, show } from "./dom.js";
import { factRows } from "./facts.js";
import { drawMap } from "./map.js";
import { carryDraft, drawNotes } from "./notes.js";
import { drawOrders } from "./orders.js";
import { drawRecording } from "./recording.js";
import { drawIncident } from "./regroup.js";
import { announce, choose, desk, fromAddress, on } from "./state.js";
import { kindOf, nameOf, positionInBrief } from "./words.js";

const ORIGINS = { demo: "SIMULATED", file: "from a recording", "call-back": "call-back" };

const seenCallBacks = new Set();
let drawnId = null;
let wantsFocus = false;
let isGone = false;
// An older MSD that the operator has opened, and how many there were then.
let openedMsd = null;

export const chosenCall = new Follower(load, draw);

async function load() {
  const id = desk.chosenId;
  if (!id) return;
  let call = null;
  try {
    call = await api(callPath(id));
  } catch (error) {
    if (error.status !== 404) throw error;
  }
  const callBack = call && ownNewCallBack(call);
  if (callBack) call = await api(callPath(callBack.id));
  if (id !== desk.chosenId) return;
  isGone = !call;
  desk.call = call;
  if (callBack) {
    carryDraft(id, call.id);
    desk.chosenId = call.id;
    choose(call.id);
  }
}

// The page follows a call-back once, when it is answered.
function ownNewCallBack(call) {
  const live = call.incident_calls.find((each) => each.source === "call-back" && !each.ended && !seenCallBacks.has(each.id));
  if (!live) return null;
  seenCallBacks.add(live.id);
  return live.id !== call.id && live.taken_by === desk.settings.operator ? live : null;
}

function whyNothing() {
  if (!desk.chosenId) return "No call yet. New calls appear here by themselves.";
  if (chosenCall.problem) return `This call cannot be loaded: ${chosenCall.problem}.`;
  return isGone ? "There is no such call. Retention may have removed it." : "Loading the call…";
}

function subtitleOf(call) {
  const parts = [ORIGINS[call.source], call.recovered && "recovered", call.line, nodeOf(call), localTime(call.started)];
  if (call.ended) parts.push(call.end_reason ? `ended (${call.end_reason})` : "ended");
  if (nameOf(call.taken_by)) parts.push(`taken by ${call.taken_by}`);
  if (call.passed_to) parts.push(`passed to ${call.passed_to}`);
  if (call.cleared_because) parts.push(`cleared without an operator, since ${call.cleared_because}`);
  if (chosenCall.problem) parts.push(`AS OF ${localTime(chosenCall.freshAt)}, since ${chosenCall.problem}`);
  return parts.filter(Boolean).join(" · ");
}

function drawData(call) {
  const { readings } = call.vehicle;
  if (openedMsd?.count !== readings.length) openedMsd = null;
  const number = openedMsd?.number ?? readings.length - 1;
  const tab = ({ received }, index) => {
    function click() {
      openedMsd = { number: index, count: readings.length };
      draw();
    }
    return html("button", { type: "button", "aria-pressed": index === number, "data-key": index, click }, `MSD ${index + 1} · ${localTime(received)}`);
  };
  show(byId("versions"), [call.id, readings.length, number], () => (readings.length > 1 ? readings.map(tab) : []));
  // Without the timeline, which grows all the time, so that a selection in the facts is left alone.
  const facts = { ...call, events: null, incident_calls: null };
  show(byId("facts"), [facts, number], () => factRows(call, number, desk.settings));
  show(byId("place"), [call.vehicle, number], () => drawMap(call.vehicle, number, desk.settings));
}

function draw() {
  const { call } = desk;
  byId("nothing").hidden = Boolean(call);
  byId("nothing").textContent = call ? "" : whyNothing();
  byId("call").hidden = !call;
  if (call) drawCall(call);
  announce("drawn");
}

function drawCall(call) {
  if (drawnId !== call.id) {
    drawnId = call.id;
    openedMsd = null;
    byId("details").scrollTop = 0;
    byId("timeline").scrollTop = 0;
  }
  const kind = kindOf(call);
  byId("banner").className = kind.look;
  byId("kind").textContent = kind.long;
  byId("subtitle").textContent = subtitleOf(call);
  byId("where").textContent = positionInBrief(call.position);
  drawData(call);
  drawOrders(call);
  drawIncident(call);
  drawNotes(call);
  drawRecording(call);
  if (wantsFocus) byId("kind").focus();
  wantsFocus = false;
}

on("chosen", ({ focus }) => {
  wantsFocus = focus;
  isGone = false;
  chosenCall.problem = "";
  draw();
  chosenCall.refresh();
});
desk.chosenId = fromAddress("call");
draw();

// A lone PSAP's operators need not know of nodes.
function nodeOf(call) {
  return desk.server.is_shared && `node ${call.node}`;
}
