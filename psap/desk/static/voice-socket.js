// Holds a call's WebSocket in a worker, so that the sound goes on while the page is busy or is printing.
// A slow network loses frames, and so does not fall further and further behind.
const MOST_UNSENT_BYTES = 10 * 320;
// The server sends frames also while the caller is silent.
const SILENT_UNTIL_LOST_MS = 3000;

let socket;
let heardAt = Date.now();

function open(url, worklet) {
  socket = new WebSocket(url);
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => {
    heardAt = Date.now();
    if (data === "joined") postMessage({ joined: true });
    else worklet.postMessage(data, [data]);
  };
  socket.onclose = ({ code, reason }) => postMessage({ code, reason });
  worklet.onmessage = ({ data }) => {
    if (socket.readyState === WebSocket.OPEN && socket.bufferedAmount < MOST_UNSENT_BYTES) socket.send(data);
  };
  setInterval(() => postMessage({ isSilent: Date.now() - heardAt > SILENT_UNTIL_LOST_MS }), 500);
}

function stop() {
  if (socket.readyState === WebSocket.OPEN) socket.send("stop");
  socket.close();
}

onmessage = ({ data, ports }) => (data.url ? open(data.url, ports[0]) : stop());
