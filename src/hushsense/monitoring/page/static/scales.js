// The chart's scale of values, and round numbers for its labels.

const LOG_ABOVE = 10; // Times the threshold, beyond which a linear scale would flatten the quiet.

export function roundStep(rough) {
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

export function valueScale(points, top, bottom) {
  const values = points.flatMap((v) => [v.statistic, v.peak, v.threshold]).filter(Number.isFinite);
  if (!values.length) return { y: () => bottom, ticks: [], log: false };
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const log = least > 0 && points.some((v) => v.threshold && (v.peak ?? v.statistic) > LOG_ABOVE * v.threshold);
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
