// A plot of an hour, a day or a month, in equal steps of time.
//
// A step with a single event window gets a mark, and so does the shortest outage. The depth of
// the shade under a mark tells one false alarm from a step that was an event throughout.

import { count, day, duration, minute, moment, number, plural, sentence } from "./format.js";

const LABEL_MINUTES = [5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 5760, 10080, 20160];
const LABEL_WIDTH = 72; // Pixels.

function describe({ start, step, item, outages }) {
  const parts = [`${duration(step)} from ${moment(start)}:`];
  if (item) {
    const judged = item.event_windows + item.quiet_windows;
    if (judged) parts.push(`${plural(item.event_windows, "event window")} in ${count(judged)}, peak ${number(item.max_statistic)}.`);
    if (item.void_windows) parts.push(`${plural(item.void_windows, "void round")}.`);
  } else {
    parts.push("no rounds.");
  }
  if (outages.length) parts.push(`Outage: ${sentence(outages[0].reason)}`);
  return parts.join(" ");
}

// Round times by the browser's clock, as positions among the steps.
function labels(start, end, step, slot) {
  const minutes = LABEL_MINUTES.find((each) => ((each * 60) / step) * slot >= LABEL_WIDTH) ?? LABEL_MINUTES.at(-1);
  const [time, found] = [new Date(start), []];
  for (time.setHours(0, 0, 0, 0); time < end; time.setMinutes(time.getMinutes() + minutes)) {
    const midnight = !time.getHours() && !time.getMinutes();
    if (time >= start) found.push([(time - start) / 1000 / step - 0.5, midnight ? day(time) : minute(time)]);
  }
  return found;
}

export function timelinePlot(timeline, open) {
  const [start, end, { step }] = [Date.parse(timeline.start), Date.parse(timeline.end), timeline];
  const place = (time) => Math.min(Math.max(((time ? Date.parse(time) : end) - start) / 1000 / step, 0), slots);
  const slots = (end - start) / 1000 / step;
  const items = new Map(timeline.items.map((item) => [place(item.start), item]));
  const outages = timeline.outages.map((outage) => ({ ...outage, from: place(outage.start), to: place(outage.end) }));
  const points = Array.from({ length: slots }, (_, index) => {
    const [item, time] = [items.get(index), start + 1000 * step * index];
    return {
      key: `${step}:${time}`,
      start: new Date(time).toISOString(),
      step,
      item,
      outages: outages.filter(({ from, to }) => from < index + 1 && to > index),
      statistic: item?.mean_statistic ?? null,
      threshold: item?.mean_threshold ?? null,
      peak: item?.max_statistic ?? null,
    };
  });
  return {
    points: items.size || outages.length ? points : [],
    leastSlots: slots,
    // Rounds may be further apart than steps, so an empty step alone is no gap.
    breaks: (index) => points[index].statistic === null && Boolean(points[index].item || points[index].outages.length),
    describe,
    open: (point) => point.item && open(point),
    labels: ({ slot }) => labels(start, end, step, slot),
    marks({ band, bottom }) {
      const having = (field) => [...items].filter(([, item]) => item[field] > 0);
      const share = (item) => item.event_windows / (item.event_windows + item.quiet_windows);
      const foot = { y: bottom - 4, height: 4 };
      return [
        having("confirmed_windows").map(([i, item]) => band(i, i, "share", { opacity: (0.04 + 0.4 * share(item)).toFixed(2) })),
        having("event_windows").map(([i, item]) => !item.confirmed_windows && band(i, i, "possible", { height: 3 })),
        having("confirmed_windows").map(([i]) => band(i, i, "cap", { height: 7 })),
        having("void_windows").map(([i]) => band(i, i, "gap", foot)),
        outages.flatMap(({ from, to }) => [band(from, to - 1, "hatched"), band(from, to - 1, "outage", { y: bottom - 9, height: 9 })]),
      ];
    },
  };
}
