// One incident on one printed page, for the crew.
import { byId, html } from "./dom.js";
import { factRows } from "./facts.js";
import { drawMap } from "./map.js";
import { inOrderOfTime } from "./orders.js";
import { desk, serverTime } from "./state.js";
import { kindOfIncident, nameOf } from "./words.js";

// Past so many characters of notes, the print is smaller. Nothing is ever left out to fit the page.
const MANY_CHARACTERS = 1200;

function dated(time) {
  return new Date(time).toLocaleString("sv");
}

function callText(call) {
  const what = call.source === "call-back" ? "call-back" : "call";
  return `${dated(call.started)} ${what} on ${call.line}`;
}

function noteItem({ time, operator, text }) {
  return html("li", {}, html("b", {}, `${dated(time)} ${nameOf(operator)} `), text);
}

export function drawSheet() {
  const { call, settings } = desk;
  const sheet = byId("sheet");
  if (!call) {
    sheet.replaceChildren("No call is open.");
    return;
  }
  const newest = call.vehicle.readings.length - 1;
  const notes = inOrderOfTime(call.incident_calls, "notes");
  sheet.classList.toggle("dense", notes.map(({ text }) => text).join("").length > MANY_CHARACTERS);
  sheet.replaceChildren(
    html("h2", {}, kindOfIncident(call).long),
    html("p", {}, call.source === "demo" && "SIMULATED. ", `Incident ${call.incident}, printed ${dated(serverTime())}`),
    html(
      "div",
      { class: "columns" },
      html("dl", { class: "facts" }, factRows(call, newest, settings, dated)),
      html("div", {}, drawMap(call.vehicle, newest, settings), html("p", {}, call.incident_calls.map(callText).join("\n"))),
    ),
    html("ul", {}, notes.map(noteItem)),
  );
}
