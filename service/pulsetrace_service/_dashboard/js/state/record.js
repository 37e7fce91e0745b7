import { Playhead } from "./playhead.js";
import { Series } from "./series.js";

export const BED_CHANNEL = "_bed";
export const CARDIAC_KINDS = ["ecg", "rr", "ppg", "abp", "icp"];
export const WAVE_KEPT_S = 45;

const KIND_ORDER = ["ecg", "rr", "ppg", "abp", "icp", "resp", "eeg", "signal"];
const EVENT_TYPES = ["alarm", "mark"];
const EVENTS_KEPT = 500;
const UNTHINNED_S = 120;
const EMPTY = new Series();

export function waveEnd(wave) {
  return wave.t + wave.samples.length / wave.rate;
}

function slotOf(update) {
  if (update.type === "spectrum") return update.of;
  return update.type === "coherence" ? JSON.stringify(update.pair) : "";
}

/**
 * What the page knows of one bed. Updates keep their channel's own clock; adding the channel's
 * `offset` gives the bed's.
 */
export class BedRecord {
  /** Counts changes, so that plots redraw only when there is something new. */
  version = 0;
  keptS = 60;
  events = new Map();
  #series = new Map();
  #playheads = new Map();

  constructor(info) {
    this.name = info.bed;
    this.describe(info);
  }

  /** Take the bed's entry in GET /v1/beds. */
  describe(info) {
    this.info = info;
    const rank = (channel) => KIND_ORDER.indexOf(channel.kind);
    this.channels = Object.entries(info.sources)
      .map(([name, source]) => ({ ...source, name }))
      .sort((a, b) => rank(a) - rank(b));
  }

  channel(name) {
    return this.channels.find((channel) => channel.name === name);
  }

  ofKind(...kinds) {
    return this.channels.filter((channel) => kinds.includes(channel.kind));
  }

  /** The newest time on the bed's clock. */
  get end() {
    const ends = this.channels.map(({ name, t, offset }) => {
      const newest = this.series(name, "rate").newest ?? this.series(name, "quality").newest;
      return offset + Math.max(t, newest?.at ?? 0);
    });
    return Math.max(0, ...ends);
  }

  series(channel, type, slot = "") {
    return this.#series.get(`${channel}\n${type}\n${slot}`) ?? EMPTY;
  }

  playhead(channel) {
    if (!this.#playheads.has(channel)) this.#playheads.set(channel, new Playhead());
    return this.#playheads.get(channel);
  }

  /** `now` is null for an update from the store. */
  add(update, now = performance.now()) {
    if (EVENT_TYPES.includes(update.type)) {
      this.#addEvent(update);
      return;
    }
    const key = `${update.channel}\n${update.type}\n${slotOf(update)}`;
    if (!this.#series.has(key)) this.#series.set(key, new Series());
    const series = this.#series.get(key);
    series.add(update, now);
    if (update.type === "wave") {
      if (now === null) return;
      series.keepLast(WAVE_KEPT_S + update.samples.length / update.rate);
      this.playhead(update.channel).arrived(update.t, waveEnd(update), now / 1000);
    } else {
      series.keepLast(this.keptS);
      this.version += 1;
    }
  }

  /** Hours of updates, one a second, are more than any plot can show. */
  thin(step) {
    for (const series of this.#series.values()) series.thin(step, UNTHINNED_S);
  }

  forget() {
    this.#series.clear();
    this.#playheads.clear();
    this.events.clear();
    this.version += 1;
  }

  #addEvent(update) {
    const { type, channel, t, name, state, text } = update;
    this.events.set(JSON.stringify([type, channel, t, name, state, text]), update);
    if (this.events.size > EVENTS_KEPT) this.events.delete(this.events.keys().next().value);
    this.version += 1;
  }
}
