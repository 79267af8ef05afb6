// Runs on the sound's own thread. It turns the microphone into 8 kHz frames, and the call's frames into sound.
// Filters outside it keep both below 4 kHz, so plain interpolation is enough.
const RATE_HZ = 8000;
const FRAME_SAMPLES = 160;
const FULL_SCALE = 32768;
// Frames come in bursts, so we keep some in hand. Whatever was never needed in half a second is dropped.
const BUFFERED_SAMPLES = 2 * FRAME_SAMPLES;
const SURVEY_SAMPLES = RATE_HZ / 2;
const MOST_FRAMES = 25;

class Microphone {
  #frame = new Int16Array(FRAME_SAMPLES);
  #filled = 0;
  #place = 0;
  #previous = 0;

  take(samples, send) {
    for (const sample of samples) {
      while (this.#place <= 1) {
        const value = this.#previous + (sample - this.#previous) * this.#place;
        this.#add(Math.max(-FULL_SCALE, Math.min(FULL_SCALE - 1, Math.round(value * FULL_SCALE))), send);
        this.#place += sampleRate / RATE_HZ;
      }
      this.#place -= 1;
      this.#previous = sample;
    }
  }

  #add(value, send) {
    this.#frame[this.#filled++] = value;
    if (this.#filled < FRAME_SAMPLES) return;
    send(this.#frame.buffer);
    this.#frame = new Int16Array(FRAME_SAMPLES);
    this.#filled = 0;
  }
}

class Loudspeaker {
  #frames = [];
  #read = 0;
  #place = 0;
  #earlier = 0;
  #later = 0;
  #isFilling = true;
  #surveyed = 0;
  #fewestInHand = Infinity;

  add(frame) {
    if (this.#frames.length < MOST_FRAMES) this.#frames.push(frame);
  }

  fill(output) {
    for (let index = 0; index < output.length; index++) {
      this.#place += RATE_HZ / sampleRate;
      while (this.#place >= 1) {
        this.#place -= 1;
        this.#earlier = this.#later;
        this.#later = this.#next() / FULL_SCALE;
      }
      output[index] = this.#earlier + (this.#later - this.#earlier) * this.#place;
    }
  }

  #next() {
    const inHand = this.#frames.length * FRAME_SAMPLES - this.#read;
    this.#isFilling = inHand < (this.#isFilling ? BUFFERED_SAMPLES : 1);
    if (this.#isFilling) return 0;
    this.#shortenTheDelay(inHand);
    const value = this.#frames[0][this.#read++];
    if (this.#read === FRAME_SAMPLES) {
      this.#frames.shift();
      this.#read = 0;
    }
    return value;
  }

  #shortenTheDelay(inHand) {
    this.#fewestInHand = Math.min(this.#fewestInHand, inHand);
    if (++this.#surveyed < SURVEY_SAMPLES) return;
    this.#frames.splice(0, Math.max(0, Math.floor((this.#fewestInHand - FRAME_SAMPLES) / FRAME_SAMPLES)));
    this.#surveyed = 0;
    this.#fewestInHand = Infinity;
  }
}

class Voice extends AudioWorkletProcessor {
  #microphone = new Microphone();
  #loudspeaker = new Loudspeaker();
  #socket = null;

  constructor() {
    super();
    this.port.onmessage = ({ ports: [socket] }) => {
      this.#socket = socket;
      socket.onmessage = ({ data }) => this.#loudspeaker.add(new Int16Array(data));
    };
  }

  process([input], [[output]]) {
    this.#microphone.take(input[0] ?? new Float32Array(output.length), (frame) => this.#socket?.postMessage(frame, [frame]));
    this.#loudspeaker.fill(output);
    return true;
  }
}

registerProcessor("voice", Voice);
