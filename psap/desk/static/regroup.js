// The other calls of the incident, and the operator's means to split it or to join another to it.
import { byId, html, localTime, show } from "./dom.js";
import { act } from "./orders.js";
import { choose, desk } from "./state.js";
import { kindOf, whoIs } from "./words.js";

// The call on which the operator pressed Join, while they look for the other.
let joining = null;

function button(text, click, key = text) {
  return html("button", { type: "button", "data-key": key, click }, text);
}

function setJoining(call) {
  joining = call && { id: call.id, text: `${localTime(call.started)}, ${whoIs(call)}` };
  if (desk.call) drawIncident(desk.call);
}

async function join(call) {
  const error = await act(call.id, "join", { to: joining.id });
  if (!error) setJoining(null);
}

function regroupButtons(call) {
  if (!joining) {
    return [
      call.incident_calls.length > 1 && button("Split this call off", () => act(call.id, "split")),
      button("Join to another incident", () => setJoining(call)),
    ];
  }
  const giveUp = button("Do not join", () => setJoining(null));
  if (call.incident_calls.some(({ id }) => id === joining.id)) return ["Now open a call of the other incident. ", giveUp];
  return [button(`Join with ${joining.text}`, () => join(call)), giveUp];
}

export function drawIncident(call) {
  const others = call.incident_calls.filter(({ id }) => id !== call.id);
  const links = others.map((other) => ({ id: other.id, text: `${localTime(other.started)} ${kindOf(other).short}` }));
  show(byId("incident"), links, () =>
    links.length ? ["Same incident: ", ...links.map(({ id, text }) => button(text, () => choose(id), id))] : [],
  );
  show(byId("regroup"), [call.id, links, joining], () => regroupButtons(call));
}
