// One event stream for all tabs, since a browser has only six connections to a server.
const tabs = new BroadcastChannel("desk");
let stream, heardAt = 0;

function listen() {
  if (Date.now() - heardAt < 2000) return;
  stream?.close();
  stream = new EventSource("api/stream");
  stream.onmessage = ({ data }) => {
    heardAt = Date.now();
    tabs.postMessage(data);
  };
}

setInterval(listen, 2000);
listen();
