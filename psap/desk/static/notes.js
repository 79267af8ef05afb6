// A call's notes. What is being typed belongs to that call, and outlives a change of call and a reload.
import { byId, html, localTime, show } from "./dom.js";

const form = byId("note");
let callId = null;

const draft = () => JSON.parse(sessionStorage.getItem(`draft ${callId}`)) ?? { text: "" };

function setDraft(id, content) {
  sessionStorage.setItem(`draft ${id}`, JSON.stringify(content));
  if (id !== callId) return;
  if (form.text.value !== content.text) form.text.value = content.text;
  form.querySelector("button").textContent = content.corrects === undefined ? "Add" : "Save correction";
}

export function drawNotes(call) {
  if (call.id !== callId) {
    callId = call.id;
    setDraft(callId, draft());
  }
  show(byId("notes"), [call.id, call.notes], () => call.notes.map(({ time, text, history = [] }, corrects) => html(
    "li", {}, html("small", {}, `${localTime(time)} `), text,
    html("button", { type: "button", "data-key": `note ${corrects}`, click() { setDraft(callId, { text, corrects }); form.text.focus(); } }, "Correct"),
    history.map((earlier) => html("small", { class: "was" }, `until ${localTime(earlier.until)}: `, html("s", {}, earlier.text))),
  )));
}

export function onNote(save) {
  form.text.oninput = () => setDraft(callId, form.text.value ? { ...draft(), text: form.text.value } : { text: "" });
  form.onsubmit = async (event) => {
    event.preventDefault();
    const id = callId;
    if (await save(id, draft())) setDraft(id, { text: "" });
  };
}
