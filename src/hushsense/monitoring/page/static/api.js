// The center's JSON API.

const PATIENCE = 10_000; // Milliseconds; the center answers a waiting request within half of this.
const TIMELINE_AGE = 2000;

export class Refusal extends Error {}

export function address(route, parameters) {
  const url = new URL(`api/v1/${route}`, location.origin + location.pathname);
  for (const [name, value] of Object.entries(parameters)) {
    if (value !== null && value !== "") url.searchParams.set(name, value);
  }
  return url;
}

export async function get(route, parameters) {
  const reply = await fetch(address(route, parameters), { signal: AbortSignal.timeout(PATIENCE) });
  const body = await reply.json();
  if (!reply.ok) throw new Refusal(body.error);
  return body;
}

let held = { key: null, items: [], older: false };

// The chart's verdicts, oldest first. A live chart fetches only its last few windows again:
// `overlap` of them, since those may since have been confirmed as part of an event.
export async function series(query, overlap) {
  const key = JSON.stringify(query);
  const anchor = key === held.key && held.items.at(-Math.min(overlap, held.items.length));
  if (anchor) {
    const { items, next } = await get("verdicts", { ...query, after: anchor.window - 1 });
    // Another time for the same window means that the center began a new history.
    if (!next && items[0]?.time === anchor.time) {
      const all = [...held.items.filter(({ window }) => window < anchor.window), ...items];
      held = { key, items: all.slice(-query.limit), older: held.older || all.length > query.limit };
      return held;
    }
  }
  const { items, next } = await get("verdicts", query);
  held = { key, items: items.reverse(), older: next !== null };
  return held;
}

let timelineHeld = { key: null };

// A timeline changes little from one round to the next, so a copy serves for a moment.
export async function timeline(query) {
  const key = JSON.stringify(query);
  if (key !== timelineHeld.key || performance.now() - timelineHeld.received > TIMELINE_AGE) {
    timelineHeld = { key, value: await get("timeline", query), received: performance.now() };
  }
  return timelineHeld.value;
}
