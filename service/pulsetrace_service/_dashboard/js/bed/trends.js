import { setText } from "../dom.js";
import { extent, linearAxis, logAxis } from "../draw/axes.js";
import { Plot, timePoints } from "../draw/plot.js";
import { BED_CHANNEL, CARDIAC_KINDS } from "../state/record.js";
import { key, Panel } from "./panel.js";
import { hrvChannel } from "./rr-spectrum.js";

const MOST_DECADES = 5;

/** HRV figures over time, each in its interval, on a logarithmic scale. */
class HrvTrend extends Panel {
  /** `lines` are {field, tone, dash}. */
  constructor(name, title, unit, lines, ...keys) {
    super(name, title, ...keys, key("±2 SD", "muted", "area"));
    Object.assign(this, { unit, lines });
    this.element.classList.add("timed");
  }

  offered(moment) {
    return hrvChannel(moment) !== undefined;
  }

  draw(moment) {
    const name = hrvChannel(moment);
    setText(this.source, name);
    const time = moment.axis(name);
    const points = (values) =>
      timePoints(moment.record.series(name, "hrv"), moment.offset(name), time, values);
    const lines = this.lines.map(({ field, ...style }) => ({
      ...style,
      values: points((it) => it[field]),
      interval: points((it) => it[`${field}_interval`]),
    }));
    const known = lines.flatMap(({ values }) => values.map(([, value]) => value || null));
    const [low, high] = extent(known, this.unit === "ms²" ? [100, 1000] : [1, 1]);
    const bottom = Math.max(low, high / 10 ** MOST_DECADES);
    const plot = new Plot(this.surface, time, logAxis(bottom / 3, high * 3, this.unit)).frame();
    for (const { interval, tone } of lines) plot.area(interval, tone, 0.18);
    for (const { values, tone, dash } of lines) plot.line(values, tone, { dash });
    plot.marks(moment.marks());
    return moment.read(name, "hrv", this.lines[0].field);
  }
}

class RateTrend extends Panel {
  constructor() {
    super("rate", "Heart rate");
    this.element.classList.add("timed");
  }

  offered({ record }) {
    return record.ofKind(...CARDIAC_KINDS).length > 0;
  }

  draw(moment) {
    const time = moment.axis(BED_CHANNEL);
    const points = timePoints(
      moment.record.series(BED_CHANNEL, "bed_rate"),
      0,
      time,
      (it) => it.bpm,
    );
    const [low, high] = extent(
      points.map(([, bpm]) => bpm),
      [60, 90],
    );
    const bpm = linearAxis(10 * Math.floor(low / 10 - 0.5), 10 * Math.ceil(high / 10 + 0.5), "bpm");
    const plot = new Plot(this.surface, time, bpm).frame();
    plot.line(points, "ecg");
    plot.marks(moment.marks());
    return moment.read(BED_CHANNEL, "bed_rate", "bpm");
  }
}

export function trendPanels() {
  const bands = [
    { field: "lf", tone: "lf" },
    { field: "hf", tone: "hf", dash: [6, 3] },
  ];
  const keys = [key("LF", "lf", "line"), key("HF", "hf", "dashed")];
  return [
    new HrvTrend("lf-hf", "LF/HF", "Ratio", [{ field: "lf_hf", tone: "text" }]),
    new HrvTrend("bands", "Band power", "ms²", bands, ...keys),
    new RateTrend(),
  ];
}
