// One run's readings across its sites, with the forecast, the target and the spec.

import { count, h, number, svg } from "./dom.js";

const TICKS = 5;
const DOTS_UP_TO = 150;

export function profileChart({ name, run_id: run, context, reading, forecast, target, spec }) {
  const sites = reading.length;
  const read = reading.filter((value) => value !== null);
  const limits = [["LSL", spec[0]], ["USL", spec[1]]].filter(([, value]) => value !== null);
  const [low, high] = range([...read, ...forecast, ...target], limits.map(([, value]) => value));
  const x = (i) => `${(100 * (i + 0.5)) / sites}%`;
  const y = (value) => `${(100 * (high - value)) / (high - low)}%`;
  const rule = (value, tone) => svg("line", { class: tone, x2: "100%", y1: y(value), y2: y(value) });
  const line = (values, tone) => values.map((value, i) => i > 0 && value !== null && values[i - 1] !== null &&
    svg("line", { class: tone, x1: x(i - 1), x2: x(i), y1: y(values[i - 1]), y2: y(value) }));
  const outside = (value) => (spec[0] !== null && value < spec[0]) || (spec[1] !== null && value > spec[1]);
  const about = (i) => svg("title", {}, `site ${i + 1}: ${reading[i] === null ? "failed" : number(reading[i])}`,
    `, forecast ${number(forecast[i])}, target ${number(target[i])}`);
  const mark = (value, i) => (value === null
    ? svg("text", { class: "failed", x: x(i), y: "100%", dy: -3 }, "?", about(i))
    : svg("circle", { class: outside(value) ? "bad" : "accent", cx: x(i), cy: y(value), r: sites > DOTS_UP_TO ? 1.5 : 3.5 }, about(i)));
  const plot = svg("svg", { role: "img", "aria-label": `${name} at each of ${sites} sites` },
    ticks(low, high).map((value) => [rule(value, "grid"), svg("text", { class: "y", x: -8, y: y(value) }, number(value, 8))]),
    [1, ...ticks(1, sites, 1).filter((site) => site > 1)].map((site) => svg("text", { x: x(site - 1), y: "100%", dy: 16 }, site)),
    limits.filter(([, value]) => value > low && value < high).map(([label, value]) =>
      [rule(value, "bad limit"), svg("text", { class: "bad limit", x: 4, y: y(value), dy: -4 }, `${label} ${number(value)}`)]),
    line(target, "good"), line(forecast, "shadow"), line(reading, "accent"), reading.map(mark));
  const misses = reading.flatMap((value, i) => (value === null || target[i] === null ? [] : [value - target[i]]));
  const figures = [
    misses.length && ["RMS miss", number(Math.hypot(...misses) / Math.sqrt(misses.length), 3)],
    ["range", number(Math.max(...read) - Math.min(...read), 3)],
    limits.length && ["out of spec", `${count(read.filter(outside).length)} of ${count(read.length)}`, read.some(outside) ? "bad" : null],
    read.length < sites && ["failed", count(sites - read.length), "warn"],
  ];
  return h("figure", { class: "card chart" },
    h("div", { class: "chart-head" },
      h("h3", {}, name, h("span", { class: "quiet" }, ` by site, run ${run}${context && ` (${context})`}`)),
      figures.filter(Boolean).map(([label, value, tone]) => h("span", {}, `${label} `, h("b", { class: tone }, value)))),
    h("div", { class: "profile" }, plot));
}

// A far limit must not flatten the profile.
function range(values, limits) {
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const span = high - low || Math.abs(high) / 10 || 1;
  const all = [low, high, ...limits.filter((limit) => limit > low - 3 * span && limit < high + 3 * span)];
  const margin = 0.12 * (Math.max(...all) - Math.min(...all) || span);
  return [Math.min(...all) - margin, Math.max(...all) + margin];
}

// Round numbers from low to high.
function ticks(low, high, least = 0) {
  const rough = Math.max((high - low) / (TICKS + 1), least);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}
