// What is known of a call's vehicle, as rows for the screen and the sheet.
import { callPath } from "./api.js";
import { chip, html, localTime } from "./dom.js";
import { textsOf } from "./msd.js";
import { borrowed, degrees } from "./words.js";

const UNDECODED =
  "Sync was heard, but no CRC passed: the line was too poor, or the code tables are not the vehicle's. " +
  "Ask the caller. Later, run ecall tables check on the recording, and then ecall psap redecode.";

function row(label, content, look = "") {
  return html("div", { class: look }, html("dt", {}, label), html("dd", {}, content || html("span", { class: "unknown" }, "unknown")));
}

function remark(text) {
  return text && html("small", {}, text);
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

function degreesAndMinutes(value, signs) {
  const thousandths = Math.round(Math.abs(value) * 60000);
  const minutes = (thousandths % 60000) / 1000;
  return `${Math.floor(thousandths / 60000)}° ${minutes.toFixed(3)}′ ${signs[value < 0 ? 1 : 0]}`;
}

function bigPosition(position, mapUrl) {
  const { latitude_deg, longitude_deg } = position;
  const href = mapUrl?.replaceAll("{lat}", latitude_deg).replaceAll("{lon}", longitude_deg);
  return [
    html("span", { class: "big" }, degrees(position)),
    copyButton(degrees(position), "Copy position"),
    href && html("a", { href, target: "_blank", rel: "noreferrer" }, "Open map"),
    remark(`${degreesAndMinutes(latitude_deg, "NS")}, ${degreesAndMinutes(longitude_deg, "EW")}`),
  ];
}

function reach({ radius_m }) {
  return radius_m === null ? "of unknown accuracy" : `within ${Math.round(radius_m)} m`;
}

class Facts {
  // `number` says which of the vehicle's MSDs is shown.
  constructor(call, number, settings, timeText) {
    const { readings } = call.vehicle;
    const texts = (reading) => (reading ? textsOf(reading.msd, settings.vehicles, timeText) : null);
    this.call = call;
    this.settings = settings;
    this.timeText = timeText;
    this.reading = readings[number];
    this.isOlder = number < readings.length - 1;
    this.now = texts(this.reading);
    this.before = texts(readings[number - 1]);
  }

  rows() {
    const { call, reading } = this;
    const warnings = [...call.warnings, ...(reading?.msd.warnings ?? [])];
    return [
      ...this.dataRows(),
      this.crashRow(),
      ...this.positionRows(),
      this.townRow(),
      this.networkRow(),
      call.vehicle.address && row("Address", [call.vehicle.address, remark("as the network gave it")]),
      ...warnings.map((warning) => row("Warning", warning, "warning")),
      ...this.vehicleRows(),
      row("Caller", call.caller),
      ...this.lineRows(),
    ].filter(Boolean);
  }

  // Says how far what follows can be relied on.
  dataRows() {
    const { call, reading } = this;
    const rows = [];
    const last = call.payloads.at(-1);
    if (last && !last.msd) {
      const good = reading && `The last good data is shown, of ${this.timeText(reading.received)}.`;
      rows.push(row("Unreadable", [last.msd_error, remark(good)], "warning"));
      rows.push(row("Bytes", html("span", { class: "code" }, last.hex.replace(/(00)+$/, "") || "00")));
    } else if (call.sync_without_crc) {
      rows.push(row("Data", UNDECODED));
    } else if (!reading) {
      rows.push(row("Data", "No MSD has been received."));
    }
    if (this.isOlder) rows.push(row("Data", html("b", {}, "OLDER DATA. The vehicle has sent a newer MSD."), "warning"));
    if (reading?.borrowed) rows.push(row("Data", [borrowed(reading), html("b", { "data-since": reading.received })], "warning"));
    if (this.before && Object.keys(this.now).every((label) => !this.hasChanged(label))) {
      rows.push(row("Data", "Nothing changed since the MSD before."));
    }
    return rows;
  }

  // A later MSD may say "manual", and lack what the crash's said.
  crashRow() {
    const { crash } = this.call.vehicle;
    if (!crash) return null;
    const texts = textsOf(crash.msd, this.settings.vehicles, this.timeText);
    const isBelievable = texts.Time && !crash.time_implausible;
    const when = isBelievable ? `at ${texts.Time}` : `reported at ${this.timeText(crash.received)}`;
    const where = texts.Position && texts.Position !== this.now.Position && `at ${texts.Position}, ${texts.Trust}`;
    const data = texts["Crash data"] !== this.now["Crash data"] && texts["Crash data"];
    return row("Crash", [html("b", {}, when), remark(where), remark(data), remark(borrowed(crash))]);
  }

  positionRows() {
    const { now, reading } = this;
    if (this.isOlder) {
      const position = now.Position && bigPosition(reading.msd, this.settings.map_url);
      return [this.comparedRow("Position", position), this.comparedRow("Trust", now.Trust)];
    }
    const best = this.call.position;
    if (!best) return [row("Position", null)];
    const content = [...bigPosition(best, this.settings.map_url), remark(borrowed(best))];
    if (best.source !== "msd") {
      const own = now?.Position ? `The vehicle says ${now.Position}, but does not trust it.` : "";
      return [row("Position", [...content, chip(`the network's, ${reach(best)}`, "plain"), remark(own)])];
    }
    const trust = best.trusted ? chip("trusted", "good") : chip("NOT trusted", "bad");
    if (best.received === reading.received && best.call === reading.call) {
      return [this.comparedRow("Position", content), this.comparedRow("Trust", trust)];
    }
    const newest = now.Position ? `says ${now.Position}, but does not trust it` : "has none";
    content.push(remark(`As of ${this.timeText(best.received)}. The newest MSD ${newest}.`));
    return [row("Position", content, "changed"), row("Trust", trust)];
  }

  // Of the best known position, so it is not shown beside an older one.
  townRow() {
    const { town } = this.call;
    if (!town || this.isOlder) return null;
    const kilometres = (town.distance_m / 1000).toFixed(town.distance_m < 10000 ? 1 : 0);
    const where = town.distance_m ? `${kilometres} km ${town.direction} of` : "At";
    return row("Near", [html("b", {}, `${where} ${town.name} (${town.country})`), remark(`From its centre, in a straight line. ${town.credit}`)]);
  }

  networkRow() {
    const { network_position: position, disagreement_m } = this.call.vehicle;
    if (!position || (!this.isOlder && this.call.position.source !== "msd")) return null;
    return row("Network estimate", [
      html("b", {}, degrees(position)),
      copyButton(degrees(position), "Copy network estimate"),
      reach(position),
      disagreement_m !== null && chip(`MSD position DISAGREES by ${disagreement_m} m`, "bad"),
      remark(borrowed(position)),
    ]);
  }

  vehicleRows() {
    const { now, reading } = this;
    if (!reading) return [];
    const dressed = {
      Occupants: (text) => html("b", {}, text),
      Hazards: (text) => text.split(", ").map((fuel) => chip(fuel, "hazard")),
      VIN: (text) => [html("span", { class: "code" }, text), text === this.call.vin && html("b", {}, this.call.maker)],
      Time: (text) => [text, html("b", { "data-since": reading.msd.time_utc }), reading.time_implausible && chip("implausible", "bad")],
    };
    const labels = Object.keys(now).filter((label) => label !== "Position" && label !== "Trust");
    return labels.map((label) => this.comparedRow(label, now[label] && (dressed[label]?.(now[label]) ?? now[label])));
  }

  lineRows() {
    const { id, cell, location_references: references, attachments, audio } = this.call;
    const link = ({ type, bytes }, number) => html("a", { href: `api/${callPath(id)}/attachments/${number}` }, `${type}, ${bytes} bytes`);
    const audioText = () => `${audio.codec}, ${audio.encrypted ? "encrypted" : "not encrypted"}; ${audio.packets} packets came, ${audio.lost} were lost`;
    return [
      cell && row("Cell", `${cell.access} ${cell.id}`),
      references.length > 0 && row("Location at", [references.join(" "), remark("The PSAP has not asked there.")], "screen-only"),
      attachments.length > 0 && row("Attached", attachments.map(link), "screen-only"),
      audio && row("Audio", audioText(), "screen-only"),
    ];
  }

  hasChanged(label) {
    return Boolean(this.before) && (this.now[label] || null) !== (this.before[label] || null);
  }

  comparedRow(label, content) {
    if (!this.hasChanged(label)) return row(label, content);
    const change = remark(`changed; it was ${this.before[label] || "unknown"}`);
    return row(label, [content || html("span", { class: "unknown" }, "unknown"), change], "changed");
  }
}

export function factRows(call, number, settings, timeText = localTime) {
  return new Facts(call, number, settings, timeText).rows();
}
