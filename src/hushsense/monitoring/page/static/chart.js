// The frame of the chart: axes, lines, and the point under the pointer or the arrow keys.
//
// What it shows is a plot, from windows.js or timeline.js:
//   points       evenly spaced, each with a `key`, a `statistic` and a `threshold` (or null)
//   leastSlots   room is kept for this many
//   breaks(i)    whether the lines break before point i
//   labels(at)   [index, text] pairs for the time axis
//   marks(at)    the layers behind the lines
//   describe(p)  the readout for a point
//   open(p)      optional: what a click or Enter does

import { byId, html, show, svg } from "./dom.js";
import { valueScale } from "./scales.js";

const MARGIN = { left: 46, right: 8, top: 16, bottom: 24 };

let plot = { points: [] };
let picked = null; // The key of a point.
let layout = null;

function measure() {
  const { clientWidth: width, clientHeight: height } = byId("chart");
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const slot = (right - left) / Math.max(plot.points.length, plot.leastSlots);
  const x = (index) => left + (index + 0.5) * slot;
  // From the start of one slot to the end of another, and never too thin to see.
  const band = (from, to, name, attributes = {}) => {
    const wide = Math.max((to - from + 1) * slot, 2);
    const place = { x: Math.min(x(from - 0.5), right - wide), y: top, width: wide, height: bottom - top };
    return svg("rect", { class: name, ...place, ...attributes });
  };
  return { left, right, top, bottom, slot, x, band, ...valueScale(plot.points, top, bottom) };
}

function line(field) {
  let broken = true;
  const steps = plot.points.map((point, index) => {
    broken ||= plot.breaks(index);
    if ((point[field] ?? null) === null) return "";
    const [place, fresh] = [`${layout.x(index).toFixed(1)} ${layout.y(point[field]).toFixed(1)}`, broken];
    broken = false;
    return fresh ? `M${place}h.1` : `L${place}`;
  });
  return svg("path", { class: layout.slot < 2.5 ? `${field} dense` : field, d: steps.join("") });
}

function axes() {
  const { left, right, top, bottom, x, y, ticks, log } = layout;
  const label = (text, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, text);
  const fits = ([index, text]) => x(index) > 3.5 * text.length && x(index) < right - 3.5 * text.length;
  const tickText = (tick) => (tick && Math.abs(tick) < 1e-3 ? tick.toExponential(1) : `${Number(tick.toPrecision(6))}`);
  return [
    svg("path", { class: "grid", d: [bottom, ...ticks.map(y)].map((at) => `M${left} ${Math.round(at) + 0.5}H${right}`).join("") }),
    ...ticks.map((tick) => label(tickText(tick), left - 8, y(tick) + 4, "end")),
    ...plot.labels(layout).filter(fits).map(([index, text]) => label(text, x(index), bottom + 18, "middle")),
    log && label("log scale", left, top - 5, "start"),
  ];
}

function marker(index, withRule) {
  const { x, y, top, bottom } = layout;
  const { statistic } = plot.points[index];
  return [
    withRule && svg("path", { class: "cursor", d: `M${x(index)} ${top}V${bottom}` }),
    statistic !== null && svg("circle", { class: "dot", cx: x(index), cy: y(statistic), r: 4.5 }),
  ];
}

const pickedIndex = () => plot.points.findIndex(({ key }) => key === picked);

function draw() {
  const { points } = plot;
  const index = pickedIndex();
  show("readout", index >= 0 && plot.describe(points[index]));
  if (!points.length) return show("chart", html("p", { class: "nothing" }, "No rounds to show."));
  layout = measure();
  const lines = [plot.open && line("peak"), line("threshold"), line("statistic")];
  const layers = [axes(), ...plot.marks(layout), lines, marker(index >= 0 ? index : points.length - 1, index >= 0)];
  show("chart", svg("svg", { "aria-hidden": true }, layers.map((layer) => svg("g", {}, layer))));
}

function openPicked() {
  if (pickedIndex() >= 0) plot.open?.(plot.points[pickedIndex()]);
}

function pick(index) {
  const within = Math.min(Math.max(index, 0), plot.points.length - 1);
  picked = index === null ? null : plot.points[within]?.key;
  draw();
}

function point(event) {
  const offset = event.clientX - byId("chart").getBoundingClientRect().left;
  if (layout) pick(Math.floor((offset - layout.left) / layout.slot));
}

function press(event) {
  if (event.key === "Enter") return openPicked();
  const at = pickedIndex() >= 0 ? pickedIndex() : plot.points.length;
  const targets = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: Infinity, Escape: null };
  if (!Object.hasOwn(targets, event.key) || event.altKey || event.metaKey) return;
  event.preventDefault();
  pick(targets[event.key]);
}

export function startChart() {
  const chart = byId("chart");
  chart.addEventListener("pointerdown", point);
  chart.addEventListener("pointermove", point);
  chart.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && pick(null));
  chart.addEventListener("click", openPicked);
  chart.addEventListener("blur", () => pick(null));
  chart.addEventListener("keydown", press);
  new ResizeObserver(draw).observe(chart);
}

export function showChart(next) {
  plot = next;
  draw();
}
