// Follows the server's state, and has the parts of the page refreshed.
import { alerts, drawAlerts } from "./alerts.js";
import { api } from "./api.js";
import { chosenCall } from "./call.js";
import { age, byId, html, localTime, show } from "./dom.js";
import "./keys.js";
import { list } from "./list.js";
import { drawButtons } from "./orders.js";
import { drawSheet } from "./sheet.js";
import { desk, on, serverTime } from "./state.js";
import { drawTalk } from "./talk.js";
import { nameOf } from "./words.js";

const REFRESH_MS = 1000;
const SILENT_UNTIL_LOST_MS = 2500;
const STALE_MS = 5000;
// A long list is loaded less often, so that it takes no more than this share of the time.
const LIST_SHARE = 0.2;

let refreshedAt = 0;
let worker;

function refreshAll() {
  refreshedAt = Date.now();
  alerts.refresh();
  chosenCall.refresh();
  if (list.tookMs < LIST_SHARE * REFRESH_MS || list.tookMs < LIST_SHARE * (refreshedAt - list.freshAt)) list.refresh();
}

function takeState(state) {
  const hasNews = state.revision !== desk.server.revision;
  desk.server = state;
  desk.heardAt = Date.now();
  desk.clockOffsetMs = Date.parse(state.time) - desk.heardAt;
  // A hidden tab's timers are slowed down, but these messages are not.
  if (hasNews || desk.heardAt - refreshedAt >= REFRESH_MS) refreshAll();
  drawState();
}

// Stands in for the stream while that is silent, or where the browser has no shared workers.
async function poll() {
  if (!desk.settings || desk.signedOut) {
    desk.settings = await api("settings");
    desk.signedOut = false;
    if (window.SharedWorker) worker ??= new SharedWorker("stream.js");
  }
  takeState(await api("state"));
}

// Why this page would miss a call now.
function ownAlarm() {
  const now = Date.now();
  if (desk.signedOut) return "NOT SIGNED IN. New calls are not shown.";
  if (now - desk.heardAt > SILENT_UNTIL_LOST_MS) return "NO CONNECTION TO THE SERVER. New calls are not shown.";
  for (const part of [alerts, list, chosenCall]) {
    if (now - part.freshAt > STALE_MS && (part === alerts || part.problem)) {
      const cause = part.problem || "the server is slow";
      return `THIS PAGE IS STALE since ${localTime(part.freshAt)}: ${cause}. New calls may not be shown.`;
    }
  }
  return null;
}

function lineItem(line) {
  return html(
    "li",
    { class: line.call ? "busy" : "" },
    html("b", {}, `${line.name} `),
    line.state,
    line.headset && " · headset",
    html("meter", { min: -70, max: 0, value: line.level_dbfs, "aria-label": "Level", title: `${line.level_dbfs} dBFS` }),
  );
}

function drawState() {
  const { server } = desk;
  const alarm = ownAlarm();
  document.body.classList.toggle("offline", Boolean(alarm));
  drawAlerts(alarm);
  drawButtons();
  drawTalk();
  show(byId("lines"), server.lines, (lines) => lines.map(lineItem));
  byId("login").hidden = !desk.signedOut;
  byId("demo").hidden = !server.demo;
  byId("operator").textContent = desk.signedOut ? "" : nameOf(desk.settings?.operator);
  const tables = `tables: ${server.tables ?? "unknown"}${server.tables_proved ? "" : " (not proved)"}`;
  byId("clock").textContent = `${alarm ? "--:--:--" : localTime(serverTime())}\n${tables}`;
  for (const node of document.querySelectorAll("[data-since]")) {
    node.textContent = age((serverTime() - Date.parse(node.dataset.since)) / 1000);
  }
}

async function signIn(event) {
  event.preventDefault();
  const form = event.target;
  const token = form.token.value.trim();
  let problem = "";
  if (/[^ -~]/.test(token)) {
    problem = "That is not the token: it has a character that no token has.";
  } else {
    try {
      await api("session", {}, { Authorization: `Bearer ${token}` });
      await poll().catch((error) => {
        throw error.status === 401 ? new Error("the token is right, but this browser keeps no cookies") : error;
      });
      form.reset();
    } catch (error) {
      problem = error.status === 401 ? "That is not the token." : `You are not signed in: ${error.message}.`;
    }
  }
  form.querySelector("p").textContent = problem;
}

on("acted", refreshAll);
on("drawn", drawState);
on("signed out", () => {
  drawState();
  if (!desk.settings) byId("login").token.focus();
});
byId("login").onsubmit = signIn;
window.onbeforeprint = drawSheet;
new BroadcastChannel("desk").onmessage = ({ data }) => {
  if (desk.settings) takeState(JSON.parse(data));
};
setInterval(() => {
  // Another tab may have signed in meanwhile. Any failure shows as an alarm.
  if (desk.signedOut || Date.now() - desk.heardAt > REFRESH_MS / 2) poll().catch(() => {});
  drawState();
}, REFRESH_MS);
poll().catch(() => {});
