// One incident on one printed page, for the crew.
import { byId, html, localTime } from "./dom.js";
import { factRows, kindOf } from "./facts.js";
import { drawMap } from "./map.js";

const dated = (iso) => new Date(iso).toLocaleString("sv");

export function drawSheet(call, settings) {
  const calls = call.incident_calls.length ? call.incident_calls : [call], latest = calls.findLast(({ msds }) => msds.length) ?? call;
  const msd = latest.msds.at(-1), estimate = calls.findLast((each) => each.estimate)?.estimate;
  const facts = { payload: msd ? { msd } : call.payloads.at(-1), caller: call.caller, estimate, settings, maker: call.maker };
  byId("sheet").replaceChildren(
    html("h2", {}, kindOf(latest).long),
    html("p", {}, `${call.source === "demo" ? "SIMULATED. " : ""}Incident ${call.incident}, printed ${dated(Date.now())}`),
    html("dl", { class: "facts" }, factRows(facts)),
    drawMap({ msd, estimate, settings }),
    html("ul", {}, calls.flatMap((each) => [
      html("li", {}, html("b", {}, `${dated(each.started)} ${each.source === "call-back" ? "call-back" : "call"} on ${each.line}`)),
      ...each.notes.map(({ time, text }) => html("li", {}, `${localTime(time)} ${text}`)),
    ])),
  );
}
