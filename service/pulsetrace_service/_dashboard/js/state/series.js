const FRESH_MS = 4000;
const BURST_MS = 200;

export function median(values) {
  return [...values].sort((a, b) => a - b)[values.length >> 1];
}

/** Updates of one channel and type, ordered by `t`. One that comes again replaces itself. */
export class Series {
  items = [];
  /** The newest update that came by the feed, and when. A stored one cannot pass for live. */
  latest = undefined;
  grewAt = 0;
  #waits = [1000, 1000, 1000];

  get newest() {
    return this.items.at(-1);
  }

  /** `now` is its time of arrival, or null if it comes from the store. */
  add(update, now) {
    const index = this.#countBefore(update.t - 1e-6);
    if (now !== null && (!this.latest || update.at > this.latest.at)) this.#noteGrowth(update, now);
    const repeated = Math.abs(this.items[index]?.t - update.t) <= 1e-6;
    this.items.splice(index, repeated ? 1 : 0, update);
  }

  /** Whether the next update is overdue, judged by this sender's own pace. */
  isStale(now) {
    return now - this.grewAt > Math.max(FRESH_MS, 2 * median(this.#waits));
  }

  between(start, end) {
    return this.items.slice(this.#countBefore(start), this.#countBefore(end));
  }

  /** The last update that starts before `t`. */
  before(t) {
    return this.items[this.#countBefore(t) - 1];
  }

  keepLast(seconds) {
    if (this.newest) this.items.splice(0, this.#countBefore(this.newest.t - seconds));
  }

  /** Keep one update for each `step` seconds, except in the last `spared` seconds. */
  thin(step, spared) {
    const until = this.newest?.t - spared;
    const slot = (update) => Math.floor(update?.t / step);
    this.items = this.items.filter((it, i, all) => it.t > until || slot(it) !== slot(all[i - 1]));
  }

  #noteGrowth(update, now) {
    const wait = now - this.grewAt;
    if (this.latest && wait > BURST_MS) this.#waits = [...this.#waits.slice(1), wait];
    [this.latest, this.grewAt] = [update, now];
  }

  #countBefore(t) {
    let [low, high] = [0, this.items.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.items[middle].t < t) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
