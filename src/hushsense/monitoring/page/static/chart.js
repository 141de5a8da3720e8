// The statistic against its threshold. Windows are evenly spaced, and labelled with their times.

import { byId, html, show, svg } from "./dom.js";
import { count, moment, number, pValue, plural, sentence } from "./format.js";

const MARGIN = { left: 46, right: 8, top: 16, bottom: 24 };
const LEAST_SLOTS = 30;
const LOG_ABOVE = 10; // Times the threshold, beyond which a linear scale would flatten the quiet.

let plot = { verdicts: [], pauseAfter: Infinity };
let picked = null; // The window under the pointer or the arrow keys.
let layout = null;

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function logTicks(low, high) {
  const decades = Math.log10(high / low);
  const powers = multiples(Math.ceil(decades / 6), Math.log10(low) - 1, Math.log10(high));
  const factors = decades < 2 ? [1, 2, 5] : decades < 3.5 ? [1, 3] : [1];
  return powers.flatMap((p) => factors.map((f) => f * 10 ** p)).filter((v) => v >= low && v <= high);
}

function valueScale(verdicts, top, bottom) {
  const values = verdicts.flatMap((v) => [v.statistic, v.threshold]).filter(Number.isFinite);
  if (!values.length) return { y: () => bottom, ticks: [], log: false };
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const log = least > 0 && verdicts.some((v) => v.threshold && v.statistic > LOG_ABOVE * v.threshold);
  const warp = log ? Math.log : (value) => value;
  const room = 0.1 * (warp(most) - warp(least)) || 0.1 * Math.abs(most) || 1;
  const floor = log || least < 0 ? -Infinity : 0;
  const [low, high] = [Math.max(warp(least) - room, floor), warp(most) + room];
  return {
    log,
    y: (value) => bottom - ((warp(value) - low) / (high - low)) * (bottom - top),
    ticks: log ? logTicks(Math.exp(low), Math.exp(high)) : multiples(roundStep((high - low) / 6), low, high),
  };
}

function measure(verdicts) {
  const { clientWidth: width, clientHeight: height } = byId("chart");
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const slot = (right - left) / Math.max(verdicts.length, LEAST_SLOTS);
  const x = (index) => left + (index + 0.5) * slot;
  return { left, right, top, bottom, slot, x, ...valueScale(verdicts, top, bottom) };
}

const pausedBefore = (index) =>
  index > 0 && Date.parse(plot.verdicts[index].time) - Date.parse(plot.verdicts[index - 1].time) > plot.pauseAfter;

// Runs of windows with the same label. Null is no label; a void window inside an event is skipped.
function runs(label, bridge) {
  const found = [];
  plot.verdicts.forEach((verdict, index) => {
    const [name, last] = [label(verdict), found.at(-1)];
    if (name === null) return;
    if (last?.name === name && (bridge || last.to === index - 1)) last.to = index;
    else found.push({ name, from: index, to: index });
  });
  return found;
}

function band({ from, to }, name, height = layout.bottom - layout.top) {
  const width = Math.max((to - from + 1) * layout.slot, 1.5);
  return svg("rect", { class: name, x: layout.x(from) - layout.slot / 2, y: layout.top, width, height });
}

function line(field) {
  let broken = true;
  const steps = plot.verdicts.map((verdict, index) => {
    const fresh = broken || pausedBefore(index);
    broken = verdict[field] === null;
    if (broken) return "";
    const point = `${layout.x(index).toFixed(1)} ${layout.y(verdict[field]).toFixed(1)}`;
    return fresh ? `M${point}h.1` : `L${point}`;
  });
  return svg("path", { class: layout.slot < 2.5 ? `${field} dense` : field, d: steps.join("") });
}

function axes() {
  const { left, right, top, bottom, slot, x, y, ticks, log } = layout;
  const label = (text, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, text);
  const room = 7 * moment(plot.verdicts[0].time).length;
  const every = Math.max(1, roundStep((room + 24) / slot));
  const offset = plot.verdicts[0].window; // Keeps a label with its window as the chart scrolls.
  const times = plot.verdicts.flatMap((verdict, index) =>
    (offset + index) % every === 0 && x(index) > room / 2 && x(index) < right - room / 2
      ? [label(moment(verdict.time), x(index), bottom + 18, "middle")]
      : [],
  );
  const tickText = (tick) => (tick && Math.abs(tick) < 1e-3 ? tick.toExponential(1) : `${Number(tick.toPrecision(6))}`);
  return [
    svg("path", { class: "grid", d: [bottom, ...ticks.map(y)].map((at) => `M${left} ${Math.round(at) + 0.5}H${right}`).join("") }),
    ...ticks.map((tick) => label(tickText(tick), left - 8, y(tick) + 4, "end")),
    ...times,
    log && label("log scale", left, top - 5, "start"),
  ];
}

function marker(index, withRule) {
  const { x, y, top, bottom } = layout;
  const { statistic } = plot.verdicts[index];
  return [
    withRule && svg("path", { class: "cursor", d: `M${x(index)} ${top}V${bottom}` }),
    statistic !== null && svg("circle", { class: "dot", cx: x(index), cy: y(statistic), r: 4.5 }),
  ];
}

function describe(verdict) {
  const place = `Window ${count(verdict.window)}, ${moment(verdict.time)}: `;
  if (verdict.event === null) return `${place}no verdict. ${sentence(verdict.reason || "No reason given")}`;
  const outcome = !verdict.event ? "quiet" : verdict.event_id === null ? "event, unconfirmed" : "event";
  const chance = verdict.p_value === null ? "" : `, p-value ${pValue(verdict.p_value)}`;
  const figures = `${number(verdict.statistic)} against ${number(verdict.threshold)}${chance}`;
  return `${place}${outcome}. ${figures}, ${plural(verdict.sensors, "sensor")}.`;
}

const pickedIndex = () => plot.verdicts.findIndex(({ window }) => window === picked);

function draw() {
  const { verdicts } = plot;
  const index = pickedIndex();
  show("readout", index >= 0 && describe(verdicts[index]));
  if (!verdicts.length) return show("chart", html("p", { class: "nothing" }, "No rounds to show."));
  layout = measure(verdicts);
  const events = runs((verdict) => verdict.event_id, true);
  const voids = runs((verdict) => (verdict.event === null ? "void" : null), false);
  const pauses = verdicts.map((_, i) => (pausedBefore(i) ? `M${layout.x(i - 0.5)} ${layout.top}V${layout.bottom}` : ""));
  const layers = [
    axes(),
    events.flatMap((run) => [band(run, "shade"), band(run, "cap", 3)]),
    voids.map((run) => band(run, "hatched")),
    [svg("path", { class: "pause", d: pauses.join("") }), line("threshold"), line("statistic")],
    marker(index >= 0 ? index : verdicts.length - 1, index >= 0),
  ];
  show("chart", svg("svg", { "aria-hidden": true }, layers.map((layer) => svg("g", {}, layer))));
}

function pick(index) {
  const within = Math.min(Math.max(index, 0), plot.verdicts.length - 1);
  picked = index === null ? null : plot.verdicts[within]?.window;
  draw();
}

function point(event) {
  const offset = event.clientX - byId("chart").getBoundingClientRect().left;
  if (layout) pick(Math.floor((offset - layout.left) / layout.slot));
}

function press(event) {
  const at = pickedIndex() >= 0 ? pickedIndex() : plot.verdicts.length;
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
  chart.addEventListener("blur", () => pick(null));
  chart.addEventListener("keydown", press);
  new ResizeObserver(draw).observe(chart);
}

export function showChart(verdicts, period) {
  // Rounds may take longer than their period, so a pause is judged against the usual gap too.
  const gaps = verdicts.slice(1).map((verdict, i) => Date.parse(verdict.time) - Date.parse(verdicts[i].time));
  const usual = gaps.sort((a, b) => a - b)[gaps.length >> 1] ?? 0;
  plot = { verdicts, pauseAfter: 5 * Math.max(usual, 1000 * period) + 5000 };
  draw();
}
