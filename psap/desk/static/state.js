// What the page knows. The server says what is true of a call; the page only words it.

export const desk = {
  settings: null,
  server: { lines: [], other_lines: [], other_nodes: [], alarms: [], obstacles: [] },
  heardAt: Date.now(),
  clockOffsetMs: 0,
  signedOut: false,
  hasNoMicrophone: !navigator.mediaDevices,
  waiting: { alerts: [], count: 0 },
  calls: [],
  chosenId: null,
  // The chosen call with its incident. It is null while that loads, so no other call is ever shown in its place.
  call: null,
};

// The parts of the page tell each other through these.
const events = new EventTarget();

export function announce(name, detail) {
  events.dispatchEvent(new CustomEvent(name, { detail }));
}

export function on(name, listener) {
  events.addEventListener(name, (event) => listener(event.detail));
}

// This node's, and the other nodes'. Only those have a `node`.
export function allLines() {
  return [...desk.server.lines, ...desk.server.other_lines];
}

export function serverTime() {
  return Date.now() + desk.clockOffsetMs;
}

// The open call and the search are kept in the address, so that they outlive a reload and can be sent to a colleague.
export function fromAddress(name) {
  return new URLSearchParams(location.search).get(name);
}

export function keepInAddress(name, value) {
  const address = new URL(location);
  if (value) address.searchParams.set(name, value);
  else address.searchParams.delete(name);
  history.replaceState(null, "", address);
}

export function choose(id, { focus = false } = {}) {
  if (id !== desk.chosenId) desk.call = null;
  desk.chosenId = id;
  keepInAddress("call", id);
  announce("chosen", { focus });
}
