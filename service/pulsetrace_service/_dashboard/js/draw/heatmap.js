import { linearAxis } from "./axes.js";
import { joinsUp } from "./plot.js";

export const SCALE_MARGIN_PX = 72;

const RANGE_DB = 40;
// Lightness rises all the way, so the scale also reads without colour vision.
const STOPS = [
  [12, 14, 38],
  [52, 28, 110],
  [130, 42, 130],
  [208, 72, 98],
  [248, 146, 62],
  [252, 238, 164],
];

const SHADES = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 256) * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(place));
  return Uint8ClampedArray.of(...from.map((part, i) => part + (to[i] - part) * (place % 1)), 255);
});

const decibels = (power) => 10 * Math.log10(power);

function shadeOf(db, top) {
  const level = Math.floor(((db - top) / RANGE_DB + 1) * 256);
  return SHADES[Math.min(Math.max(level || 0, 0), 255)];
}

/** The top of the scale, in steps of 5 dB; a short artefact does not darken all the rest. */
function topDecibels(spectra) {
  const peaks = spectra.map(({ power }) => Math.max(...power)).sort((a, b) => a - b);
  const peak = peaks[Math.floor(peaks.length * 0.8)];
  return peak > 0 ? Math.ceil(decibels(peak) / 5) * 5 : 0;
}

/** Draw spectra as columns over the plot's time axis, with a colour scale at its right. */
export function drawHeatmap(plot, updates, offset, unit) {
  const spectra = updates.filter((update) => update.power);
  if (!spectra.length) return;
  const top = topDecibels(spectra);
  const rows = Math.min(Math.max(spectra.at(-1).power.length, 64), 256);
  const image = new ImageData(updates.length, rows);
  updates.forEach(({ power, df }, column) => {
    for (let row = 0; power && row < rows; row++) {
      const hz = (1 - (row + 0.5) / rows) * plot.yAxis.high;
      const bin = Math.round(hz / df);
      if (bin >= power.length) continue;
      image.data.set(shadeOf(decibels(power[bin]), top), 4 * (row * image.width + column));
    }
  });
  const columns = new OffscreenCanvas(image.width, rows);
  columns.getContext("2d").putImageData(image, 0, 0);
  const span = plot.xAxis.high - plot.xAxis.low;
  plot.inside((context) => {
    context.imageSmoothingEnabled = false;
    updates.forEach(({ t }, column) => {
      const from = joinsUp(updates, column, span) ? updates[column - 1].t : t - 1;
      const left = Math.round(plot.x(from + offset));
      const width = Math.round(plot.x(t + offset)) - left;
      if (width) context.drawImage(columns, column, 0, 1, rows, left, plot.top, width, plot.height);
    });
  });
  drawScale(plot, top, unit);
}

function drawScale(plot, top, unit) {
  const { context, height } = plot;
  const left = plot.left + plot.width + 10;
  for (let row = 0; row < height; row++) {
    const [red, green, blue] = shadeOf(top - (row / height) * RANGE_DB, top);
    context.fillStyle = `rgb(${red} ${green} ${blue})`;
    context.fillRect(left, plot.top + row, 10, 1.5);
  }
  const axis = linearAxis(top - RANGE_DB, top);
  for (const tick of axis.ticks(Math.max(height / 24, 2))) {
    const y = plot.top + (1 - axis.share(tick)) * height;
    plot.text(axis.text(tick), left + 14, y, { align: "left" });
  }
  plot.uprightText(`dB re 1 ${unit}`, left + 52);
}
