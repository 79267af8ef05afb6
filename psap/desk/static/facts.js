// An MSD in a dispatcher's words. A value that was not sent reads "unknown", never 0.
import { chip, html, localTime } from "./dom.js";

const FUELS = {
  gasoline: "Petrol", diesel: "Diesel", cng: "Compressed gas (CNG)", lpg: "Liquid gas (LPG)",
  electric: "High-voltage battery", hydrogen: "Hydrogen", other: "Other energy store",
};
const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const UNDECODED = "Sync was heard, but no CRC passed: the line was too poor, or the code tables are not the vehicle's. " +
  "Ask the caller. Later, run ecall tables check on the recording, and then ecall psap redecode.";
const UNKNOWN_OCCUPANTS = 255;

const words = (name) => name.replaceAll("_", " ");
const flagged = (flags) => Object.keys(flags ?? {}).filter((name) => flags[name]).map(words).join(", ");
const degrees = (lat, lon) => `${lat.toFixed(6)}, ${lon.toFixed(6)}`;

function degreesAndMinutes(value, signs) {
  const thousandths = Math.round(Math.abs(value) * 60000);
  return `${Math.floor(thousandths / 60000)}° ${((thousandths % 60000) / 1000).toFixed(3)}′ ${signs[Number(value < 0)]}`;
}

export const whoIs = (call) => (call.msds.at(-1) ?? call.incident_msd)?.vin ?? call.caller ?? call.line;

export function kindOf(call) {
  const msd = call.msds.at(-1);
  if (!msd && call.incident_msd) {
    const first = kindOf({ msds: [call.incident_msd] }), again = call.source === "call-back" ? "Call-back" : "Redial";
    // A real emergency may follow a test from the same vehicle.
    if (again === "Call-back" || first.look !== "test") return { look: first.look, short: `${again}: ${first.short}`, long: `${again}. ${first.long}` };
  }
  if (call.sync_without_crc) return { look: "nodata", short: "Data not decoded", long: "A modem was heard, but its data could not be decoded" };
  if (!msd) return { look: "nodata", short: call.payloads.length ? "Unreadable data" : "No data", long: call.payloads.length ? "Call with unreadable data" : "Call without data" };
  const how = msd.automatic ? "automatic" : "manual";
  if (msd.test_call) return { look: "test", short: `TEST, ${how}`, long: `TEST CALL, not an emergency (${how})` };
  return msd.automatic
    ? { look: how, short: "Crash", long: "Automatic eCall: crash detected" }
    : { look: how, short: "Manual", long: "Manual eCall: button pressed" };
}

function crashData({ additional_data: data, oid, additional_data_hex: hex }) {
  if (!data) return oid && `format ${oid} is not known: ${hex}`;
  const change = data.delta_v, axis = (value) => (Math.abs(value) === 255 ? "unknown" : `${value} km/h`);
  return [
    data.impact && `impact: ${words(data.impact)}`,
    data.rollover && "ROLLED OVER",
    change && `speed change ${axis(change.x)} lengthwise, ${axis(change.y)} sideways`,
    flagged(data.crash) && `impact: ${flagged(data.crash)}`,
    data.crash_severity !== undefined && `severity ${data.crash_severity} of 2047`,
    flagged(data.diagnostics) && `faults: ${flagged(data.diagnostics)}`,
    data.coordinate_system === "pz90" && "position is in PZ-90",
  ].filter(Boolean).join("; ");
}

// Each row as plain text, so that two MSDs can be compared.
function texts(msd, vehicles) {
  return {
    Position: msd.latitude_deg !== null && degrees(msd.latitude_deg, msd.longitude_deg),
    Trust: msd.latitude_deg !== null && (msd.position_trusted ? "trusted" : "NOT trusted"),
    Heading: msd.heading_deg !== null && `${COMPASS[Math.round(msd.heading_deg / 45) % 8]} (${msd.heading_deg}°)`,
    Occupants: msd.occupants !== null && msd.occupants !== UNKNOWN_OCCUPANTS && (msd.occupants ? `${msd.occupants}` : "none detected"),
    Hazards: msd.propulsion.map((name) => FUELS[name]).join(", "),
    "Crash data": crashData(msd),
    Vehicle: msd.vehicle_type && `${vehicles[msd.vehicle_type]} (${msd.vehicle_type})`,
    VIN: msd.vin,
    Time: msd.time_utc && localTime(msd.time_utc),
    Trigger: `${msd.automatic ? "automatic" : "manual"}${msd.test_call ? ", test" : ""}`,
  };
}

function copyButton(text, label) {
  async function copy({ target }) {
    // The clipboard interface exists only on localhost and https.
    getSelection().selectAllChildren(target.previousSibling);
    const copied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
    target.textContent = copied || document.execCommand("copy") ? "Copied" : "Press Ctrl+C";
    setTimeout(() => (target.textContent = "Copy"), 2000);
  }
  return html("button", { type: "button", click: copy, "aria-label": label, "data-key": label }, "Copy");
}

const unknown = () => html("span", { class: "unknown" }, "unknown");

function row(label, content, was) {
  const change = was !== undefined && html("small", {}, `changed; it was ${was || "unknown"}`);
  return html("div", { class: change ? "changed" : "" }, html("dt", {}, label), html("dd", {}, content || unknown(), change));
}

function msdRows(msd, previous, { vehicles, map_url }, maker) {
  const now = texts(msd, vehicles), before = previous ? texts(previous, vehicles) : now;
  const dressed = {
    Position: (text) => [
      html("span", { class: "big" }, text), copyButton(text, "Copy position"),
      map_url && html("a", { href: map_url.replaceAll("{lat}", msd.latitude_deg).replaceAll("{lon}", msd.longitude_deg), target: "_blank", rel: "noreferrer" }, "Open map"),
      html("small", {}, `${degreesAndMinutes(msd.latitude_deg, "NS")}, ${degreesAndMinutes(msd.longitude_deg, "EW")}`),
    ],
    Trust: (text) => chip(text, msd.position_trusted ? "good" : "bad"),
    Occupants: (text) => html("b", {}, text),
    Hazards: (text) => text.split(", ").map((fuel) => chip(fuel, "hazard")),
    VIN: (text) => [html("span", { class: "code" }, text), maker && html("b", {}, maker)],
    Time: (text) => [text, html("b", { "data-since": msd.time_utc })],
  };
  return [
    ...Object.entries(now).map(([label, text]) =>
      row(label, text && (dressed[label]?.(text) ?? text), text === before[label] ? undefined : before[label])),
    ...msd.warnings.map((warning) => row("Warning", warning)),
  ];
}

function estimateRow({ lat, lon, ellipse, disagrees, distance_m }) {
  return row("Network estimate", [
    html("b", {}, degrees(lat, lon)),
    copyButton(degrees(lat, lon), "Copy network estimate"),
    `within ${Math.round(ellipse.semi_major_m)} m`,
    disagrees && chip(`MSD position DISAGREES by ${distance_m} m`, "bad"),
  ]);
}

export function factRows({ payload, previous, caller, estimate, settings, maker, undecoded, inherited }) {
  let rows = [row("Data", undecoded ? UNDECODED : "No MSD has been received.")];
  if (payload?.msd) rows = msdRows(payload.msd, previous, settings, maker);
  else if (payload) rows = [row("Unreadable", payload.msd_error), row("Bytes", html("span", { class: "code" }, payload.hex))];
  if (estimate) rows.splice(payload?.msd ? 2 : 0, 0, estimateRow(estimate));
  if (inherited) rows.unshift(row("Data", chip("from an earlier call of this incident", "plain")));
  return [...rows, row("Caller", caller)];
}
