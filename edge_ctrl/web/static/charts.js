// Run charts of one output or one input, drawn with uPlot.

import { address, clock, count, fill, h, number, percent, signed, svg, wish } from "./dom.js";
import { drawPredictions, drawRequests, usualPredictions } from "./marks.js";

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const FONT = "12px system-ui, sans-serif";

export class Chart {
  // `describe` is `outputChart` or `inputChart`.
  constructor(describe) {
    this.describe = describe;
    this.head = h("div", { class: "chart-head" });
    this.canvas = h("div", { class: "plot" });
    this.tip = h("div", { class: "tip" });
    this.foot = h("div", { class: "chart-foot" });
    this.element = h("figure", { class: "card chart" }, this.head, this.canvas, this.foot);
    this.watcher = new ResizeObserver(() => this.plot?.setSize(this.size()));
    this.watcher.observe(this.canvas);
  }

  size() {
    return { width: this.canvas.clientWidth, height: this.canvas.clientHeight };
  }

  show(course, signal, chosen) {
    const view = this.describe(signal, wish().has("misses"));
    Object.assign(this, { course, view, chosen });
    const figures = view.figures.filter(Boolean).map(([name, value, tone]) =>
      h("span", {}, `${name} `, h("b", { class: tone }, value)));
    fill(this.head, h("h3", {}, signal.name, signal.unit && ` (${signal.unit})`, view.aside && h("span", { class: "quiet" }, ` ${view.aside}`)), figures);
    fill(this.foot, view.foot);
    const data = [course.run, ...view.lines.map((line) => line.values)];
    if (this.plot) this.plot.setData(data);
    else this.open(data);
  }

  open(data) {
    const axis = { stroke: () => colour("quiet"), font: FONT, ticks: { show: false } };
    const grid = { stroke: () => colour("grid"), width: 1 };
    const steps = Array.from({ length: 30 }, (_, i) => [1, 2, 5][i % 3] * 10 ** Math.floor(i / 3));
    const options = {
      ...this.size(),
      padding: [8, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false }, sync: { key: "runs" } },
      scales: {
        x: { time: false, range: (_, first, last) => [first - 0.5, last + 0.5] },
        y: { range: () => this.range() },
      },
      axes: [
        { ...axis, size: 26, space: 80, incrs: steps, grid: { show: false }, values: (_, xs) => xs.map(count) },
        { ...axis, size: 62, space: 20, grid, values: (_, ys) => ys.map((y) => number(y, 8)) },
      ],
      series: [{}, ...this.view.lines.map(series)],
      bands: this.view.band ? [{ series: this.view.band, fill: () => colour("band") }] : [],
      hooks: {
        drawAxes: [(plot) => this.shade(plot), (plot) => this.mark(plot)],
        draw: [(plot) => this.annotate(plot)],
        setCursor: [(plot) => this.point(plot)],
      },
    };
    this.plot = new uPlot(options, data, this.canvas);
    this.plot.over.append(this.tip);
    this.plot.over.addEventListener("click", (event) => {
      const run = this.course.run_id[this.plot.posToIdx(event.offsetX)];
      if (run === undefined) return;
      location.hash = address({ run });
      document.querySelector("#why h2").scrollIntoView({ block: "center", behavior: "smooth" });
    }, true);
  }

  // A wide early band, or a far limit, must not flatten the readings: a limit is drawn if it is
  // within `reach` times their span.
  range() {
    const values = this.view.lines.filter((line) => line.tone).flatMap((line) => line.values);
    const predicted = this.view.predicted ? usualPredictions(this.course, this.view.predicted) : [];
    const known = [...values, ...predicted].filter((value) => value !== null);
    if (!known.length) return [0, 1];
    let [low, high] = [Math.min(...known), Math.max(...known)];
    const span = high - low || Math.abs(high) / 10 || 1;
    const reach = this.view.reach * span;
    const near = this.view.limits.flatMap(([, ys]) => ys).filter((y) => y !== null && y > low - reach && y < high + reach);
    [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
    const margin = 0.12 * (high - low || span);
    return [low - margin, high + margin];
  }

  // Behind the lines: the runs whose recipe was held or bounded, each under a solid cap.
  shade(plot) {
    const { ctx, bbox: { top, height } } = plot;
    const { run: runs, held, bounded } = this.course;
    const x = (run) => Math.round(plot.valToPos(run, "x", true));
    ctx.save();
    runs.forEach((run, i) => {
      if (!held[i] && !bounded[i]) return;
      const [left, width] = [x(run - 0.5), Math.max(x(run + 0.5) - x(run - 0.5), 1)];
      ctx.fillStyle = colour(held[i] ? "bad" : "bounded");
      ctx.globalAlpha = 0.14;
      ctx.fillRect(left, top, width, height);
      ctx.globalAlpha = 1;
      ctx.fillRect(left, top, width, 3 * uPlot.pxRatio);
    });
    ctx.restore();
  }

  // Behind the readings too: what the sensors predicted, and the runs that sampling asked for.
  mark(plot) {
    if (this.view.predicted) drawPredictions(plot, this.course, this.view.predicted, colour);
    if (this.view.readings) drawRequests(plot, this.course, colour);
  }

  annotate(plot) {
    const { ctx, bbox: { top, width, height } } = plot;
    const px = uPlot.pxRatio;
    const x = (run) => plot.valToPos(run, "x", true);
    const y = (value) => plot.valToPos(value, "y", true);
    const rule = (tone, dash, x0, y0, x1, y1) => {
      ctx.strokeStyle = ctx.fillStyle = colour(tone);
      ctx.setLineDash(dash.map((length) => length * px));
      ctx.stroke(new Path2D(`M${x0} ${y0}L${x1} ${y1}`));
    };
    ctx.save();
    Object.assign(ctx, { lineWidth: px, textAlign: "left", textBaseline: "bottom" });
    ctx.font = `${11 * px}px system-ui, sans-serif`;
    const { run: runs, maintained, run_id: ids, alarms } = this.course;
    for (const [name, limits] of this.view.limits) {
      for (const [first, last, limit] of stretches(runs, limits)) {
        if (y(limit) < top || y(limit) > top + height) continue;
        rule("bad", [6, 4], x(first), y(limit), x(last), y(limit));
        if (x(last) - x(first) > width / 2) ctx.fillText(`${name} ${number(limit)}`, x(first) + 4 * px, y(limit) - 2 * px);
      }
    }
    runs.forEach((run, i) => {
      if (maintained[i]) rule("service", [2, 3], x(run - 0.5), top, x(run - 0.5), top + height);
      if (ids[i] === this.chosen) rule("ink", [], x(run), top, x(run), top + height);
      const reading = this.view.readings?.[i] ?? null;
      if (reading === null) return;
      const [across, down, size] = [x(run), y(reading), 4 * px];
      const tone = this.view.outside[i] ? "bad" : alarms[i].length ? "alarm" : null;
      const dot = (shade, radius) => {
        ctx.fillStyle = colour(shade);
        ctx.beginPath();
        ctx.arc(across, down, radius, 0, 2 * Math.PI);
        ctx.fill();
      };
      if (tone) dot(tone, size);
      if (this.view.foreign[i] && runs.length < plot.width / 5) {
        if (!tone) dot("accent", 3 * px);
        dot("card", 1.8 * px);
      }
      if (!this.view.dropped[i]) return;
      for (const way of [size, -size]) rule("ink", [], across - size, down - way, across + size, down + way);
    });
    ctx.restore();
  }

  point({ cursor: { idx: i, left }, over }) {
    if (i === null || i === undefined || i >= this.course.run.length) return fill(this.tip);
    const { run_id: ids, time, context, alarms, held, bounded, maintained } = this.course;
    const lines = this.view.lines.filter((line) => line.label && line.values[i] !== null);
    this.tip.classList.toggle("left", left > over.clientWidth / 2);
    fill(this.tip,
      h("b", {}, ids[i]),
      [context[i], this.view.gauges?.[i], clock(time[i]), alarms[i].join(", ")].map((text) => text && h("div", { class: "quiet" }, text)),
      lines.map((line) => h("div", {}, `${line.label} ${number(line.values[i])}`)),
      this.view.readings && sensed(this.course, this.view, i),
      h("div", { class: "quiet" }, this.view.limits.filter(([, ys]) => ys[i] !== null).map(([name, ys]) => `${name} ${number(ys[i])}`).join(", ")),
      maintained[i] && h("div", { class: "service" }, `after maintenance of ${maintained[i]}`),
      this.view.dropped?.[i] && h("div", { class: "bad" }, "reading dropped as faulty"),
      held[i] && h("div", { class: "bad" }, "recipe held"),
      bounded[i] && h("div", { class: "bounded" }, `recipe bounded: ${bounded[i]}`));
  }

  close() {
    this.watcher.disconnect();
    this.plot?.destroy();
  }
}

// What the tip says of a run's prediction, and of its sampling.
function sensed({ asked, unlike, spec_risk: risks }, { predicted, readings }, i) {
  const value = predicted?.value[i] ?? null;
  const interval = value !== null && predicted.low[i] !== null && ` (${number(predicted.low[i], 5)} to ${number(predicted.high[i], 5)})`;
  return [
    readings[i] === null && h("div", {}, "not measured"),
    asked[i] && h("div", { class: "quiet" }, "measurement asked for"),
    value !== null && h("div", { class: "predicted" }, `predicted ${number(value, 5)}`, interval),
    risks[i] >= 0.001 && h("div", { class: "predicted" }, `chance out of spec ${percent(risks[i])}`),
    unlike[i] && h("div", { class: "warn" }, `not trusted: ${unlike[i].join(", ")}`),
  ];
}

function series({ tone, width = 1.5, dash, stepped, dots }) {
  const stroke = () => (tone ? colour(tone) : "transparent");
  const show = (plot, index) => Boolean(dots) && plot.data[index].filter((value) => value !== null).length < plot.width / 5;
  const points = { show, size: 4.5, fill: stroke };
  const paths = stepped ? { paths: levels } : {};
  return { stroke, width, dash, spanGaps: true, points, ...paths };
}

// Each stretch of runs with the same value, as where it begins, where it ends, and that value.
function stretches(runs, values) {
  const found = [];
  runs.forEach((run, i) => {
    if (values[i] === null) return;
    if (i && values[i] === values[i - 1]) found.at(-1)[1] = run + 0.5;
    else found.push([run - 0.5, run + 0.5, values[i]]);
  });
  return found;
}

// A target is level across its own runs, and is not joined to that of the next product.
function levels(plot, index) {
  const stroke = new Path2D();
  for (const [first, last, value] of stretches(plot.data[0], plot.data[index])) {
    stroke.moveTo(plot.valToPos(first, "x", true), plot.valToPos(value, "y", true));
    stroke.lineTo(plot.valToPos(last, "x", true), plot.valToPos(value, "y", true));
  }
  return { stroke };
}

// The readings that are not on the targets' scale.
export const otherGauges = ({ gauge, reference }) => gauge.map((name) => Boolean(name && reference) && name !== reference);

// With `misses`, each run's target is taken off, so that products with other targets line up.
export function outputChart(y, misses) {
  const specified = [...y.lsl, ...y.usl].some((limit) => limit !== null);
  const [dropped, outside] = [y.dropped, y.outside].map((marks) => marks.filter(Boolean).length);
  const shown = (values) => y.target.map((target, i) => {
    const value = values?.[i] ?? null;
    if (!misses || value === null) return value;
    return target === null ? null : +(value - target).toPrecision(12);
  });
  const aside = [y.sites && `mean of ${y.sites} sites`, y.goal !== "target" && `${y.goal.replace("_", " ")} its target`, misses && "less its target"];
  return {
    aside: aside.filter(Boolean).join(", "),
    lines: [
      { values: shown(y.predicted ? null : y.high) }, // the predictions have intervals of their own
      { values: shown(y.predicted ? null : y.low) },
      { label: "target", values: shown(y.target), tone: "good", width: 1.2, stepped: true },
      { label: "would have been", values: shown(y.shadow), tone: "shadow" },
      { label: "highest site", values: shown(y.most), tone: "quiet", width: 0.7 },
      { label: "lowest site", values: shown(y.least), tone: "quiet", width: 0.7 },
      { label: "measured", values: shown(y.reading), tone: "accent", dots: true },
    ],
    band: [1, 2],
    reach: 10,
    limits: [["LSL", shown(y.lsl)], ["USL", shown(y.usl)]],
    readings: shown(y.reading),
    predicted: y.predicted && { value: shown(y.predicted.value), low: shown(y.predicted.low), high: shown(y.predicted.high) },
    gauges: y.gauge,
    foreign: otherGauges(y),
    dropped: y.dropped,
    outside: y.outside,
    figures: [
      ["mean miss", signed(y.mean_miss)],
      ["RMS miss", number(y.rms_miss, 3)],
      specified && ["out of spec", `${count(outside)} of ${count(y.count)}`, outside ? "bad" : null],
      specified ? capability("Ppk", y.ppk) : ["Ppk and Cpk", "need spec limits", "quiet"],
      specified && capability("Cpk", y.cpk_within),
      dropped && ["dropped", count(dropped), "bad"],
    ],
  };
}

const capability = (name, index) =>
  index === null ? [name, "–"] : [name, index.toFixed(2), index < 1 ? "bad" : index < 1.33 ? "warn" : "good"];

export function inputChart(u) {
  const newest = u.used.findLastIndex((value) => value !== null);
  const [last, min, max] = [u.used[newest], u.min.at(newest), u.max.at(newest)];
  return {
    lines: [
      { label: "recommended", values: u.recommended, tone: "shadow" },
      { label: "used", values: u.used, tone: "accent", width: 1.7, dots: u.used.length < 30 },
    ],
    reach: 1,
    limits: [["min", u.min], ["max", u.max]],
    figures: [["last", number(last)]],
    foot: [number(min), last !== undefined && gauge((last - min) / (max - min)), number(max)],
  };
}

// Where the last recipe lies in its range, whose ends may be far outside the chart.
function gauge(share) {
  const tone = share > 0.02 && share < 0.98 ? null : "bad";
  return svg("svg", { class: "gauge", role: "img", "aria-label": `${Math.round(100 * share)}% of the range` },
    svg("line", { x2: "100%", y1: 6, y2: 6 }),
    svg("circle", { class: tone, cx: `${100 * Math.min(Math.max(share, 0), 1)}%`, cy: 6, r: 4.5 }));
}
