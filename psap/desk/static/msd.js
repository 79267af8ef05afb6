// An MSD in a dispatcher's words. A value that was not sent has no text, and is never 0.
import { degrees } from "./words.js";

const FUELS = {
  gasoline: "Petrol",
  diesel: "Diesel",
  cng: "Compressed gas (CNG)",
  lpg: "Liquid gas (LPG)",
  electric: "High-voltage battery",
  hydrogen: "Hydrogen",
  other: "Other energy store",
};
const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const UNKNOWN_OCCUPANTS = 255;
const UNKNOWN_SPEED = 255;

function words(name) {
  return name.replaceAll("_", " ");
}

function flagged(flags) {
  return Object.keys(flags ?? {}).filter((name) => flags[name]).map(words).join(", ");
}

function speed(value) {
  return Math.abs(value) === UNKNOWN_SPEED ? "unknown" : `${value} km/h`;
}

function crashData({ additional_data: data, oid, additional_data_hex: hex }) {
  if (!data) return oid && `format ${oid} is not known: ${hex}`;
  const parts = [
    data.impact && `impact: ${words(data.impact)}`,
    data.rollover && "ROLLED OVER",
    data.delta_v && `speed change ${speed(data.delta_v.x)} lengthwise, ${speed(data.delta_v.y)} sideways`,
    flagged(data.crash) && `impact: ${flagged(data.crash)}`,
    data.crash_severity !== undefined && `severity ${data.crash_severity} of 2047`,
    flagged(data.diagnostics) && `faults: ${flagged(data.diagnostics)}`,
    data.coordinate_system === "pz90" && "position is in PZ-90",
  ];
  return parts.filter(Boolean).join("; ");
}

function occupants(count) {
  if (count === null || count === UNKNOWN_OCCUPANTS) return null;
  return count ? `${count}` : "none detected";
}

// By label, as plain text, so that two MSDs can be compared.
export function textsOf(msd, vehicles, timeText) {
  const hasPosition = msd.latitude_deg !== null;
  return {
    Position: hasPosition && degrees(msd),
    Trust: hasPosition && (msd.position_trusted ? "trusted" : "NOT trusted"),
    Heading: msd.heading_deg !== null && `${COMPASS[Math.round(msd.heading_deg / 45) % 8]} (${msd.heading_deg}°)`,
    Occupants: occupants(msd.occupants),
    Hazards: msd.propulsion.map((name) => FUELS[name]).join(", "),
    "Crash data": crashData(msd),
    Vehicle: msd.vehicle_type && `${vehicles[msd.vehicle_type]} (${msd.vehicle_type})`,
    VIN: msd.vin,
    Time: msd.time_utc && timeText(msd.time_utc),
    Trigger: `${msd.automatic ? "automatic" : "manual"}${msd.test_call ? ", test" : ""}`,
  };
}
