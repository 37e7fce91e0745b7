// Bursts modelled on IEC 60601-1-8: ten quick pulses for high priority, three for medium, two for
// low. Times are in seconds; `every` runs from the start of one burst to the start of the next.
const FIVE_PULSES = [0, 0.22, 0.44, 0.88, 1.1];
const BURSTS = {
  high: {
    starts: [...FIVE_PULSES, ...FIVE_PULSES.map((start) => start + 1.9)],
    pulse: 0.13,
    every: 8,
    hz: 660,
    volume: 0.5,
  },
  medium: { starts: [0, 0.38, 0.76], pulse: 0.2, every: 12, hz: 523, volume: 0.35 },
  low: { starts: [0, 0.38], pulse: 0.2, every: 25, hz: 392, volume: 0.25 },
};
// Strong overtones make a tone easy to locate and hard to mask.
const HARMONICS = [0, 1, 0.7, 0.5, 0.4, 0.3];
const RAMP_S = 0.025;

/** Plays the burst of one priority, over and over. */
export class AlarmSound {
  muted = false;
  #audio = new AudioContext();
  #priority = null;
  #nextBurst = 0;
  #output = null;

  constructor() {
    for (const gesture of ["click", "keydown"]) {
      document.addEventListener(gesture, () => this.#audio.resume());
    }
  }

  /** Browsers keep a page silent until its first click or key. */
  get blocked() {
    return this.#audio.state !== "running";
  }

  /** Call at least once a second, with the priority that should sound or null for silence. */
  play(wanted) {
    const priority = this.muted || this.blocked ? null : wanted;
    const now = this.#audio.currentTime;
    if (priority !== this.#priority) {
      this.#output?.disconnect();
      this.#priority = priority;
      this.#nextBurst = now;
    }
    if (priority === null || now < this.#nextBurst) return;
    const burst = BURSTS[priority];
    this.#nextBurst = now + burst.every;
    this.#output?.disconnect();
    this.#output = new GainNode(this.#audio, { gain: burst.volume });
    this.#output.connect(this.#audio.destination);
    for (const start of burst.starts) this.#pulse(now + 0.05 + start, burst);
  }

  #pulse(start, { pulse, hz }) {
    const periodicWave = new PeriodicWave(this.#audio, { imag: HARMONICS });
    const tone = new OscillatorNode(this.#audio, { frequency: hz, periodicWave });
    const envelope = new GainNode(this.#audio, { gain: 0 });
    envelope.gain
      .setValueAtTime(0, start)
      .linearRampToValueAtTime(1, start + RAMP_S)
      .setValueAtTime(1, start + pulse)
      .linearRampToValueAtTime(0, start + pulse + RAMP_S);
    tone.connect(envelope).connect(this.#output);
    tone.start(start);
    tone.stop(start + pulse + RAMP_S);
  }
}
