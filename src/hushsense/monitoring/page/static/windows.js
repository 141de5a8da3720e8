// A plot of single windows, evenly spaced and labelled with their times.

import { svg } from "./dom.js";
import { count, moment, number, pValue, plural, sentence } from "./format.js";
import { roundStep } from "./scales.js";

// Runs of windows with the same label. Null is no label; a void window inside an event is skipped.
function runs(verdicts, label, bridge) {
  const found = [];
  verdicts.forEach((verdict, index) => {
    const [name, last] = [label(verdict), found.at(-1)];
    if (name === null) return;
    if (last?.name === name && (bridge || last.to === index - 1)) last.to = index;
    else found.push({ name, from: index, to: index });
  });
  return found;
}

function describe(verdict) {
  const place = `Window ${count(verdict.window)}, ${moment(verdict.time)}: `;
  if (verdict.event === null) return `${place}no verdict. ${sentence(verdict.reason || "No reason given")}`;
  const outcome = !verdict.event ? "quiet" : verdict.event_id === null ? "event, unconfirmed" : "event";
  const chance = verdict.p_value === null ? "" : `, p-value ${pValue(verdict.p_value)}`;
  const figures = `${number(verdict.statistic)} against ${number(verdict.threshold)}${chance}`;
  return `${place}${outcome}. ${figures}, ${plural(verdict.sensors, "sensor")}.`;
}

export function windowPlot(verdicts, period) {
  // Rounds may take longer than their period, so a pause is judged against the usual gap too.
  const gaps = verdicts.slice(1).map((verdict, i) => Date.parse(verdict.time) - Date.parse(verdicts[i].time));
  const usual = gaps.toSorted((a, b) => a - b)[gaps.length >> 1] ?? 0;
  const pausedBefore = (index) => gaps[index - 1] > 5 * Math.max(usual, 1000 * period) + 5000;
  return {
    points: verdicts.map((verdict) => ({ ...verdict, key: verdict.window })),
    leastSlots: 30,
    breaks: (index) => pausedBefore(index) || verdicts[index].statistic === null,
    describe,
    labels({ slot }) {
      const every = Math.max(1, roundStep((7 * moment(verdicts[0].time).length + 24) / slot));
      const offset = verdicts[0].window; // Keeps a label with its window as the chart scrolls.
      return verdicts.flatMap(({ time }, index) => ((offset + index) % every ? [] : [[index, moment(time)]]));
    },
    marks({ band, x, top, bottom }) {
      const events = runs(verdicts, (verdict) => verdict.event_id, true);
      const voids = runs(verdicts, (verdict) => (verdict.event === null ? "void" : null), false);
      const pauses = verdicts.map((_, i) => (pausedBefore(i) ? `M${x(i - 0.5)} ${top}V${bottom}` : ""));
      return [
        events.flatMap(({ from, to }) => [band(from, to, "shade"), band(from, to, "cap", { height: 3 })]),
        voids.map(({ from, to }) => band(from, to, "hatched")),
        [svg("path", { class: "pause", d: pauses.join("") })],
      ];
    },
  };
}
