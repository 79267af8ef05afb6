// An incident's notes. What is being typed belongs to its call, and outlives a change of call and a reload.
import { api, callPath } from "./api.js";
import { byId, html, localTime, show } from "./dom.js";
import { inOrderOfTime, whenAndWho } from "./orders.js";
import { announce } from "./state.js";
import { nameOf } from "./words.js";

const form = byId("note");
const saving = new Set();
let callId = null;

// With its key, a note that is sent again after a lost answer is stored once.
function newDraft(text = "") {
  return { text, key: crypto.getRandomValues(new Uint32Array(2)).join("-") };
}

// A correction's draft also has the note that it corrects, and the draft that it has put aside.
function draftOf(id) {
  return JSON.parse(sessionStorage.getItem(`draft ${id}`)) ?? newDraft();
}

function setDraft(id, draft) {
  sessionStorage.setItem(`draft ${id}`, JSON.stringify(draft));
  if (id !== callId) return;
  if (form.text.value !== draft.text) form.text.value = draft.text;
  byId("save-note").textContent = draft.corrects ? "Save correction" : "Add";
  byId("keep-note").hidden = !draft.corrects;
}

export function carryDraft(from, to) {
  if (saving.has(from)) return;
  setDraft(to, draftOf(from));
  sessionStorage.removeItem(`draft ${from}`);
}

function beginCorrection(note) {
  const draft = draftOf(callId);
  const putAside = draft.corrects ? draft.putAside : draft.text;
  setDraft(callId, { ...newDraft(note.text), corrects: { call: note.call, number: note.number }, putAside });
  form.text.focus();
}

// What was typed during the save stays in the box.
function draftAfter(sent, draft) {
  if (draft.key !== sent.key) return draft;
  if (draft.text === sent.text) return newDraft(sent.putAside);
  if (!sent.corrects && draft.text.startsWith(sent.text)) return newDraft(draft.text.slice(sent.text.length).trimStart());
  return { ...draft, key: newDraft().key };
}

async function save(event) {
  event.preventDefault();
  const id = callId;
  if (saving.has(id)) return;
  const sent = draftOf(id);
  const note = { text: sent.text, key: sent.key, corrects: sent.corrects?.number };
  let problem = "";
  saving.add(id);
  try {
    const reply = await api(`${callPath(sent.corrects?.call ?? id)}/notes`, note);
    setDraft(id, draftAfter(sent, draftOf(id)));
    if (reply.stored === false) problem = "The note is kept, but NOT yet stored: see the alarm.";
  } catch (error) {
    problem = `The note is not saved: ${error.message}.`;
  }
  saving.delete(id);
  if (id === callId) byId("note-problem").textContent = problem;
  announce("acted");
}

function earlierWording({ text, until, corrected_by }) {
  const who = nameOf(corrected_by) && `, corrected by ${corrected_by}`;
  return html("small", { class: "was" }, `until ${localTime(until)}${who}: `, html("s", {}, text));
}

function noteItem(note) {
  const correct = { type: "button", "data-key": `${note.call} ${note.number}`, click: () => beginCorrection(note) };
  return html("li", {}, whenAndWho(note), note.text, html("button", correct, "Correct"), (note.history ?? []).map(earlierWording));
}

export function drawNotes(call) {
  if (call.id !== callId) {
    callId = call.id;
    setDraft(callId, draftOf(callId));
    byId("note-problem").textContent = "";
  }
  show(byId("notes"), inOrderOfTime(call.incident_calls, "notes"), (notes) => notes.map(noteItem));
}

form.onsubmit = save;
form.text.oninput = () => setDraft(callId, { ...draftOf(callId), text: form.text.value });
form.text.onkeydown = (event) => {
  if (event.key === "Escape") byId("kind").focus();
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  if (!event.repeat) form.requestSubmit();
};
byId("keep-note").onclick = () => setDraft(callId, newDraft(draftOf(callId).putAside));
