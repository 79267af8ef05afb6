// The keyboard, and the guard that makes a double click or a held key count once.
import { byId } from "./dom.js";
import { closeQuestion, take } from "./orders.js";
import { choose, desk } from "./state.js";

const STEPS = { ArrowDown: 1, ArrowUp: -1 };

function stepThroughList(step) {
  const next = desk.calls[desk.calls.findIndex(({ id }) => id === desk.chosenId) + step];
  if (!next) return;
  choose(next.id);
  byId("calls").querySelector("[aria-current=true]").focus();
}

function actionFor(key) {
  if (key === "n" && desk.waiting.alerts.length) return () => take(desk.waiting.alerts[0].id);
  if (key === "/") return () => byId("search").focus();
  if (key === "Escape") return closeQuestion;
  if (!desk.call) return null;
  if (key === "a") return () => byId("note").text.focus();
  const buttons = [...document.querySelectorAll("[aria-keyshortcuts]")];
  const button = buttons.find((each) => each.getAttribute("aria-keyshortcuts") === key);
  return button && (() => button.click());
}

function onKey(event) {
  if (event.target.matches("input, select, textarea, audio") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key in STEPS) {
    event.preventDefault();
    stepThroughList(STEPS[event.key]);
    return;
  }
  if (event.repeat) {
    if (event.key === "Enter") event.preventDefault();
    return;
  }
  const action = actionFor(event.key);
  if (action) {
    event.preventDefault();
    action();
  }
}

// By the second click, another call's alert may lie under the pointer.
function dropSecondClick(event) {
  if (event.detail > 1 && event.target.closest("button:not(#older)")) {
    event.preventDefault();
    event.stopPropagation();
  }
}

document.addEventListener("keydown", onKey);
document.addEventListener("click", dropSecondClick, { capture: true });
