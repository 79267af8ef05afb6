// A call's recording, and the timeline that leads into it.
import { callPath } from "./api.js";
import { byId, html, show } from "./dom.js";

const LEAD_S = 0.5;
const player = byId("player");

function stepButton({ at_s, text }, index) {
  function click() {
    player.currentTime = Math.max(0, at_s - LEAD_S);
    player.play().catch(() => {}); // the player itself shows that there is no recording
  }
  return html("button", { type: "button", "data-key": index, "data-at": at_s, click }, html("small", {}, `${at_s.toFixed(2)} s`), text);
}

// The modems repeat their messages, often two in turn.
function isRepeat(step, index, steps) {
  return steps.slice(Math.max(0, index - 2), index).some((earlier) => earlier.text === step.text);
}

export function drawRecording(call) {
  const recording = `api/${callPath(call.id)}/recording`;
  const source = `${recording}?ended=${Boolean(call.ended)}`;
  const loaded = player.getAttribute("src") ?? "";
  const isPlayingThisCall = !player.paused && loaded.startsWith(recording);
  if (loaded !== source && !isPlayingThisCall) player.src = source;
  const steps = call.events.filter((step, index, all) => !isRepeat(step, index, all));
  show(byId("timeline"), steps, () => steps.map((step, index) => html("li", {}, stepButton(step, index))));
}

player.ontimeupdate = () => {
  for (const step of byId("timeline").querySelectorAll("button")) {
    step.classList.toggle("played", step.dataset.at <= player.currentTime);
  }
};
