// A call in a few words, the same in the alerts, the list, the banner and the sheet.
import { duration } from "./dom.js";

const KINDS = {
  crash: { look: "automatic", short: "Crash", long: "Automatic eCall: crash detected" },
  manual: { look: "manual", short: "Manual", long: "Manual eCall: button pressed" },
};
const NO_DATA = { look: "nodata", short: "No data", long: "Call without data" };
const UNREADABLE = { look: "nodata", short: "Unreadable data", long: "Call with unreadable data" };
const UNDECODED = { look: "nodata", short: "Data not decoded", long: "A modem was heard, but its data could not be decoded" };
// Whoever acts on a desk that has no named operators.
const UNNAMED_OPERATOR = "desk";

export function kindOfIncident(call) {
  if (call.kind === "test") {
    const how = (call.msds.at(-1) ?? call.incident_msd)?.automatic ? "automatic" : "manual";
    return { look: "test", short: `TEST, ${how}`, long: `TEST CALL, not an emergency (${how})` };
  }
  if (call.kind in KINDS) return KINDS[call.kind];
  if (call.sync_without_crc) return UNDECODED;
  return call.payloads.length ? UNREADABLE : NO_DATA;
}

export function kindOf(call) {
  const kind = kindOfIncident(call);
  let again = null;
  if (call.source === "call-back") again = "Call-back";
  else if (call.incident_msd && call.id !== call.incident) again = "Redial";
  return again ? { look: kind.look, short: `${again}: ${kind.short}`, long: `${again}. ${kind.long}` } : kind;
}

// For data that another call of the incident brought.
export function borrowed(origin) {
  if (!origin?.borrowed) return "";
  if (origin.age_s < 0) return `from a later call, ${duration(origin.age_s)} after this one began`;
  return `from an earlier call, ${duration(origin.age_s)} before this one`;
}

export function whoIs(call) {
  if (!call.vin) return call.caller ?? call.line;
  return call.incident_msd_from ? `${call.vin} (${borrowed(call.incident_msd_from)})` : call.vin;
}

export function nameOf(operator) {
  return operator && operator !== UNNAMED_OPERATOR ? operator : "";
}

export function degrees({ latitude_deg, longitude_deg }) {
  return `${latitude_deg.toFixed(6)}, ${longitude_deg.toFixed(6)}`;
}

export function positionInBrief(position) {
  if (!position) return "Position unknown";
  const remarks = [];
  if (position.source !== "msd") remarks.push("the network's");
  if (position.trusted === false) remarks.push("NOT trusted");
  if (position.borrowed) remarks.push(borrowed(position));
  return remarks.length ? `${degrees(position)} (${remarks.join("; ")})` : degrees(position);
}
