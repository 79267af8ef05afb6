// The operator's orders and other actions, and what came of them.
import { api, callPath } from "./api.js";
import { byId, html, localTime, show } from "./dom.js";
import { allLines, announce, choose, desk, on } from "./state.js";
import { nameOf } from "./words.js";

const NAMES = {
  "request-msd": "Request new MSD",
  talk: "Talk",
  "no-microphone": "Talk",
  hold: "Hold",
  transfer: "Transfer",
  "bring-in": "Bring in",
  "hang-up-phones": "Hang up phones",
  "call-back": "Call back",
  "cancel-call-back": "Cancel call-back",
  "clear-down": "Clear down",
  take: "Taking the call",
  handled: "Marking it",
  split: "Splitting",
  join: "Joining",
};
const NOT_STORED = "Done, but NOT yet stored: see the alarm.";

const underWay = new Set();

// Gives the error if it failed. While it is under way, the same again does nothing.
export async function act(id, action, body = {}) {
  const key = `${id} ${action}`;
  if (underWay.has(key)) return null;
  underWay.add(key);
  try {
    const reply = await api(`${callPath(id)}/${action}`, body);
    tell(id, reply.stored === false ? NOT_STORED : "");
    return null;
  } catch (error) {
    // Without an answer, nobody knows whether the server did it.
    tell(id, `${NAMES[action]} ${error.status ? "failed" : "may have failed"}: ${error.message}.`);
    return error;
  } finally {
    underWay.delete(key);
    announce("acted");
  }
}

function tell(id, text) {
  if (id === desk.chosenId) byId("outcome").textContent = text;
}

export async function take(id) {
  choose(id, { focus: true });
  const error = await act(id, "take");
  if (error?.status !== 409 || id !== desk.chosenId) return;
  tell(id, "");
  ask(`${error.message}. Take it over?`, "Take it over", "Leave it", () => act(id, "take", { take_over: true }));
}

// The browser's own question would stop the page, and its alerts with it.
function ask(text, yes, no, onYes) {
  const question = byId("question");
  question.querySelector("b").textContent = text;
  byId("yes").textContent = yes;
  byId("no").textContent = no;
  byId("yes").onclick = () => {
    closeQuestion();
    onYes();
  };
  question.hidden = false;
  byId("yes").focus();
}

export function closeQuestion() {
  const hadFocus = byId("question").contains(document.activeElement);
  byId("question").hidden = true;
  if (hadFocus) byId("kind").focus();
}

function give(order) {
  const { id } = desk.call;
  if (order === "clear-down") {
    ask("End this call? The vehicle will hang up and will not redial.", "End the call", "Stay on the line", () => act(id, order));
  } else {
    act(id, order);
  }
}

export function drawButtons() {
  const { call } = desk;
  if (!call) return;
  const ids = call.incident_calls.map(({ id }) => id);
  const line = allLines().find((each) => each.call === call.id);
  const isRinging = allLines().some((each) => ids.includes(each.calling_back));
  const hasAddress = Boolean(call.caller) || call.source === "sip";
  const allowed = {
    "request-msd": line,
    "clear-down": line,
    "call-back": !line && !isRinging && hasAddress && allLines().some((each) => each.can_dial),
    "cancel-call-back": isRinging,
  };
  for (const button of document.querySelectorAll("[data-order]")) {
    button.disabled = !allowed[button.dataset.order];
  }
  document.querySelector("[data-order=cancel-call-back]").hidden = !isRinging;
  byId("handled").setAttribute("aria-pressed", call.incident_handled);
  byId("take").hidden = !call.alert && call.taken_by === desk.settings.operator;
  if (!call.taken || call.unattended) byId("take").textContent = "Take call";
  else byId("take").textContent = call.taken_by === desk.settings.operator ? "Take the news" : "Take over";
}

function orderText({ order, state, result }) {
  return `${NAMES[order] ?? order}: ${state}${result && ` (${result})`}`;
}

export function whenAndWho({ time, operator }) {
  return html("small", {}, `${localTime(time)} ${nameOf(operator)} `);
}

export function inOrderOfTime(calls, key) {
  const items = calls.flatMap((call) => call[key].map((item, number) => ({ ...item, call: call.id, number })));
  return items.sort((one, other) => Date.parse(one.time) - Date.parse(other.time));
}

export function drawOrders(call) {
  const orders = inOrderOfTime(call.incident_calls, "orders");
  const last = orders.at(-1);
  byId("order").textContent = last ? orderText(last) : "";
  byId("order").className = last?.state ?? "";
  show(byId("orders"), orders, () => orders.map((order) => html("li", { class: order.state }, whenAndWho(order), orderText(order))));
  // What is done to an incident is written to each of its calls, but is told once.
  const deeds = new Map(inOrderOfTime(call.incident_calls, "actions").map((deed) => [`${deed.time} ${deed.action}`, deed]));
  show(byId("deeds"), [...deeds.values()], (all) => all.map((deed) => html("li", {}, whenAndWho(deed), html("small", {}, deed.action))));
}

for (const button of document.querySelectorAll("[data-order]")) {
  button.onclick = () => give(button.dataset.order);
}
byId("take").onclick = () => take(desk.call.id);
byId("handled").onclick = () => {
  const { id, incident_handled, incident_revision } = desk.call;
  act(id, "handled", { handled: !incident_handled, revision: incident_revision });
};
byId("print").onclick = () => print();
byId("no").onclick = closeQuestion;
on("chosen", () => {
  byId("outcome").textContent = "";
  closeQuestion();
});
