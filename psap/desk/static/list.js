// The list of calls: the newest, those that a search finds, or those that wait.
import { alerts } from "./alerts.js";
import { api, Follower } from "./api.js";
import { byId, chip, html, localTime, show } from "./dom.js";
import { queriesFor } from "./search.js";
import { choose, desk, fromAddress, keepInAddress, on } from "./state.js";
import { kindOf, nameOf, whoIs } from "./words.js";

const FIRST_PAGE = 30;
const NEXT_PAGE = 200;
const MOST_IN_ONE_REQUEST = 500;

const searchBox = byId("search");
let wantedCount = FIRST_PAGE;
let onlyWaiting = false;
let hasMore = false;
// What the list on the screen was loaded for, and the search whose only result has been opened.
let listedFor = null;
let openedFor = null;

export const list = new Follower(load, draw);

function question() {
  return onlyWaiting ? "\nwaiting" : searchBox.value.trim();
}

// Each of these gives one call more than is wanted, if there is one.
async function callsFound(query) {
  const calls = [];
  let before = null;
  do {
    const limit = Math.min(MOST_IN_ONE_REQUEST, wantedCount + 1 - calls.length);
    const parameters = new URLSearchParams({ limit, ...query });
    if (before) parameters.set("before", before);
    const page = await api(`calls?${parameters}`);
    calls.push(...page.calls);
    before = page.next;
  } while (before && calls.length <= wantedCount);
  return calls;
}

async function callsWaiting() {
  const calls = [];
  let page;
  do {
    const limit = Math.min(MOST_IN_ONE_REQUEST, wantedCount + 1 - calls.length);
    page = await api(`alerts?limit=${limit}&offset=${calls.length}`);
    calls.push(...page.alerts);
  } while (page.alerts.length && calls.length < page.count && calls.length <= wantedCount);
  return calls;
}

async function callsFor(typed) {
  const lists = await Promise.all(queriesFor(typed).map(callsFound));
  const unique = new Map(lists.flat().map((call) => [call.id, call]));
  return [...unique.values()].sort((one, other) => Date.parse(other.started) - Date.parse(one.started));
}

async function load() {
  const asked = question();
  const calls = await (onlyWaiting ? callsWaiting() : callsFor(asked));
  if (!desk.chosenId) await alerts.refresh();
  if (asked !== question()) return;
  listedFor = asked;
  hasMore = calls.length > wantedCount;
  desk.calls = calls.slice(0, wantedCount);
  const isSearch = asked && !onlyWaiting;
  const isOneIncident = new Set(calls.map((call) => call.incident)).size === 1;
  if (isSearch && isOneIncident && openedFor !== asked) {
    openedFor = asked;
    choose(calls[0].id);
  } else if (!desk.chosenId && calls.length) {
    choose(isSearch ? calls[0].id : (desk.waiting.alerts[0] ?? calls[0]).id);
  }
}

function standingOf(call) {
  if (call.unattended && call.cut_off) return ["CUT OFF", "bad"];
  if (call.unattended) return [call.ended ? "ENDED UNHEARD" : "UNHEARD", "bad"];
  if (!call.ended) return ["on the line", "good"];
  if (call.alert === "missed") return ["MISSED", "bad"];
  if (call.alert === "news") return ["NEWS", "bad"];
  return call.handled ? ["handled", "plain"] : ["not handled", "bad"];
}

function itemOf(call) {
  const name = nameOf(call.taken_by);
  return {
    id: call.id,
    kind: kindOf(call),
    time: localTime(call.started),
    who: name ? `${whoIs(call)} · ${name}` : whoIs(call),
    standing: standingOf(call),
    done: call.handled && !call.alert,
    chosen: call.id === desk.chosenId,
  };
}

function drawItem({ id, kind, time, who, standing, done, chosen }) {
  const look = done ? `${kind.look} done` : kind.look;
  const button = html(
    "button",
    { type: "button", class: look, "aria-current": chosen, "data-key": id, click: () => choose(id) },
    html("b", {}, kind.short),
    html("span", {}, time),
    html("small", { class: "code" }, who),
    chip(...standing),
  );
  return html("li", {}, button);
}

function draw() {
  // Calls that were found for another search must not pass for this one's.
  if (list.problem && listedFor !== question()) desk.calls = [];
  show(byId("calls"), desk.calls.map(itemOf), (items) => items.map(drawItem));
  byId("list-problem").textContent = list.problem && `The list cannot be loaded: ${list.problem}.`;
  byId("no-matches").hidden = desk.calls.length > 0 || !listedFor || Boolean(list.problem);
  byId("every-call").hidden = !onlyWaiting;
  byId("older").hidden = !hasMore;
  byId("older").textContent = onlyWaiting ? "More calls" : "Older calls";
}

function startAgain(waiting) {
  onlyWaiting = waiting;
  if (waiting) searchBox.value = "";
  wantedCount = FIRST_PAGE;
  openedFor = null;
  keepInAddress("find", searchBox.value.trim());
  list.refresh();
}

searchBox.value = fromAddress("find") ?? "";
if (fromAddress("call")) openedFor = question();
searchBox.oninput = () => startAgain(false);
byId("every-call").onclick = () => startAgain(false);
byId("older").onclick = () => {
  wantedCount += NEXT_PAGE;
  list.refresh();
};
on("list the waiting", () => startAgain(true));
on("chosen", draw);
