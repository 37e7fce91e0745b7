import { median } from "./series.js";

// All in seconds of wall time.
const BURST_S = 0.15;
const MEMORY_S = 6;
const MARGIN_S = 0.2;
const SETTLE_S = 1.5;
const JUMP_S = 3;

/**
 * Turns chunks that arrive in steps into a steadily moving stream time.
 *
 * It measures how fast signal arrives, whatever the replay speed, and trails the newest sample by
 * the longest recent wait between chunks. It never shows a time that has not arrived.
 */
export class Playhead {
  position = null;
  #end = Number.NEGATIVE_INFINITY;
  #delivered = 0;
  #arrivals = [];
  #speed = 1;
  #wait = 1;
  #movedAt = 0;

  /** Whether it has caught up with the samples and stands still. */
  get starved() {
    return this.position === null || this.position >= this.#end;
  }

  /** Samples from stream time `start` to `end` arrived at wall time `now`. */
  arrived(start, end, now) {
    if (end <= this.#end) return;
    // Gaps are left out of the count, or each would look like a burst of speed.
    this.#delivered += end - Math.max(start, this.#end);
    this.#end = end;
    const last = this.#arrivals.at(-1);
    const wait = last ? now - last.time : 0;
    if (last && wait < BURST_S) {
      last.delivered = this.#delivered;
      return;
    }
    // A silence far longer than the chunk that ends it was a pause, not the sender's pace.
    if (wait > 2 * Math.max(this.#wait, (end - start) / this.#speed) + 1 && this.#arrivals[1]) {
      this.#arrivals = [];
    }
    this.#arrivals.push({ time: now, delivered: this.#delivered });
    while (this.#arrivals.length > 4 && now - this.#arrivals[0].time > MEMORY_S) {
      this.#arrivals.shift();
    }
    this.#measurePace();
  }

  /** Move on to wall time `now`, and return the stream time to show. */
  advance(now) {
    const last = this.#arrivals.at(-1);
    if (!last) return null;
    const elapsed = Math.max(now - this.#movedAt, 0);
    this.#movedAt = now;
    const due = this.#end + this.#speed * (now - last.time - this.#wait - MARGIN_S);
    const target = Math.min(due, this.#end);
    const behind = (target - this.position) / this.#speed;
    if (this.position === null || behind > JUMP_S) {
      this.position = target;
    } else {
      const haste = Math.min(Math.max(1 + behind / SETTLE_S, 0.5), 2);
      this.position = Math.min(this.position + elapsed * this.#speed * haste, this.#end);
    }
    return this.position;
  }

  #measurePace() {
    const points = this.#arrivals;
    if (points.length < 2) return;
    this.#wait = Math.max(...points.slice(1).map((point, i) => point.time - points[i].time));
    // The newest burst may still be growing, and a median ignores the backlog at the start.
    const whole = points.slice(0, -1);
    if (whole.length < 3) return;
    const step = whole.length >> 1;
    const slope = (point, i) =>
      (point.delivered - whole[i].delivered) / (point.time - whole[i].time);
    this.#speed = median(whole.slice(step).map(slope));
  }
}
