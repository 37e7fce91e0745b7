import { el, Rows, setAttribute } from "../dom.js";
import { Numeric } from "../numeric.js";
import { vitalsOf } from "../state/vitals.js";
import { CoherencePanel } from "./coherence.js";
import { EventsPanel } from "./events.js";
import { Lanes } from "./lanes.js";
import { RrSpectrumPanel } from "./rr-spectrum.js";
import { SpectrogramPanel } from "./spectrogram.js";
import { Timeline } from "./timeline.js";
import { Toolbar } from "./toolbar.js";
import { trendPanels } from "./trends.js";

/** The bedside monitor: traces and numbers, then the plots over time. */
export class BedView {
  constructor(ward, record) {
    this.toolbar = new Toolbar(ward, record);
    this.timeline = new Timeline(ward, record);
    this.lanes = new Lanes();
    const numerics = el("div.numerics");
    this.numerics = new Rows(numerics, (key) => new Numeric(key));
    this.panels = [
      new SpectrogramPanel(),
      new RrSpectrumPanel(),
      ...trendPanels(),
      new CoherencePanel(ward, record),
      new EventsPanel(record, (t) => this.timeline.review(t)),
    ];
    this.monitor = el("div.monitor", {}, this.lanes.element, numerics);
    const panels = el("div.panels", {}, ...this.panels.map(({ element }) => element));
    const parts = [this.toolbar.element, this.monitor, this.timeline.element, panels];
    this.element = el("div.bed", {}, ...parts);
  }

  frame(now) {
    this.lanes.frame(now);
  }

  refresh() {
    const moment = this.timeline.refresh();
    this.toolbar.refresh(moment);
    setAttribute(this.element, "data-review", !moment.live);
    this.lanes.refresh(moment);
    const vitals = vitalsOf(moment);
    const numerics = this.numerics.sync(vitals.map(({ key }) => key));
    for (const [i, numeric] of numerics.entries()) numeric.show(vitals[i], moment);
    for (const panel of this.panels) panel.refresh(moment);
  }

  dispose() {
    for (const part of [this.lanes, ...this.panels]) part.dispose?.();
  }
}
