// The operator's voice in one call: the microphone, the loudspeaker and the socket between them and the server.
import { callPath } from "./api.js";
import { announce } from "./state.js";

const CUT_OFF_HZ = 3400;
// The four stages of a Butterworth filter of the eighth order. A browser wants each Q in dB.
const STAGE_QS_DB = [0.51, 0.601, 0.9, 2.563].map((q) => 20 * Math.log10(q));
const ENDED_BY_THE_SERVER = 4000;
const CLOSING_MS = 2000;
// Suppressing noise would also take a siren or a knock that the caller should hear about.
const MICROPHONE = { audio: { echoCancellation: true, noiseSuppression: false, autoGainControl: false, channelCount: 1 } };
const MICROPHONE_PROBLEMS = {
  NotAllowedError: "the browser may not use the microphone; allow that beside the address",
  NotFoundError: "this computer has no microphone",
  NotReadableError: "the microphone is in use, or broken",
};

export class NoMicrophone extends Error {}

// Gives the last node.
function lowPassed(node) {
  for (const Q of STAGE_QS_DB) node = node.connect(new BiquadFilterNode(node.context, { frequency: CUT_OFF_HZ, Q }));
  return node;
}

function levelDb(analyser) {
  const samples = new Float32Array(analyser.fftSize);
  analyser.getFloatTimeDomainData(samples);
  const power = samples.reduce((sum, sample) => sum + sample * sample, 0) / samples.length;
  return Math.max(-96, 10 * Math.log10(power));
}

async function openMicrophone() {
  if (!navigator.mediaDevices) throw new NoMicrophone("browsers give the microphone only to localhost or HTTPS; set desk.certificate");
  try {
    return await navigator.mediaDevices.getUserMedia(MICROPHONE);
  } catch (error) {
    throw new NoMicrophone(MICROPHONE_PROBLEMS[error.name] ?? `the microphone cannot be used (${error.message})`);
  }
}

export class Voice {
  // One of "starting", "talking" and "ended".
  state = "starting";
  isMuted = false;
  // The server sends no sound.
  isSilent = false;
  // Why it ended, unless the operator ended it.
  reason = "";
  endedWell = true;
  #microphone;
  #sound;
  #worker;
  #gain;
  #meters;

  constructor(callId) {
    this.callId = callId;
  }

  async start() {
    this.#microphone = await openMicrophone();
    if (this.state === "ended") return this.#release();
    this.#microphone.getTracks()[0].onended = () => this.#end("the microphone was unplugged or taken away", false);
    this.#sound = new AudioContext({ latencyHint: "interactive" });
    await this.#sound.audioWorklet.addModule("voice-worklet.js");
    if (this.state === "ended") return this.#release();
    this.#openSocket(this.#connectNodes());
  }

  stop() {
    this.#worker?.postMessage({});
    this.#end("", true);
  }

  mute(isMuted) {
    this.isMuted = isMuted;
    if (this.#gain) this.#gain.gain.value = isMuted ? 0 : 1;
  }

  levels() {
    if (this.state !== "talking") return { own: -96, caller: -96 };
    return { own: levelDb(this.#meters.own), caller: levelDb(this.#meters.caller) };
  }

  #connectNodes() {
    const sound = this.#sound;
    const mono = { channelCount: 1, channelCountMode: "explicit", outputChannelCount: [1] };
    const worklet = new AudioWorkletNode(sound, "voice", mono);
    this.#gain = new GainNode(sound, { gain: this.isMuted ? 0 : 1 });
    this.#meters = { own: new AnalyserNode(sound), caller: new AnalyserNode(sound) };
    const spoken = lowPassed(sound.createMediaStreamSource(this.#microphone).connect(this.#gain));
    spoken.connect(worklet);
    spoken.connect(this.#meters.own);
    const heard = lowPassed(worklet);
    heard.connect(sound.destination);
    heard.connect(this.#meters.caller);
    return worklet;
  }

  #openSocket(worklet) {
    const url = new URL(`api/${callPath(this.callId)}/voice`, location);
    url.protocol = url.protocol.replace("http", "ws");
    const { port1, port2 } = new MessageChannel();
    worklet.port.postMessage({}, [port1]);
    this.#worker = new Worker("voice-socket.js");
    this.#worker.onmessage = ({ data }) => this.#take(data);
    this.#worker.onerror = () => this.#end("there is no connection to the server", false);
    this.#worker.postMessage({ url: url.href }, [port2]);
  }

  #take({ joined, isSilent, code, reason }) {
    if (this.state === "ended") return;
    if (joined) this.state = "talking";
    this.isSilent = isSilent ?? this.isSilent;
    if (code) this.#end(reason || "the connection to the server was lost", code === ENDED_BY_THE_SERVER);
    announce("voice");
  }

  #end(reason, endedWell) {
    if (this.state === "ended") return;
    this.state = "ended";
    this.reason = reason;
    this.endedWell = endedWell;
    this.#release();
    announce("voice");
  }

  #release() {
    for (const track of this.#microphone?.getTracks() ?? []) track.stop();
    if (this.#sound && this.#sound.state !== "closed") this.#sound.close().catch(() => {});
    const worker = this.#worker;
    setTimeout(() => worker?.terminate(), this.reason ? 0 : CLOSING_MS);
  }
}
