// How good the predictions of the runs in view were, which sensors mattered, and what was measured.

import { count, h, number, percent, svg, table } from "./dom.js";

export function sensorCards({ sampling, predictions, sensor_shares: shares }) {
  const { rate, runs, measured, asked, asked_unmeasured: open } = sampling;
  const part = (some) => `${count(some)} (${percent(some / runs)})`;
  const figures = [
    ["measured", part(measured)],
    rate !== null && ["asked for", `${part(asked)}, at a rate of ${percent(rate)}`],
    open > 0 && ["asked for and not yet measured", count(open)],
    predictions && ["predicted", part(predictions.traced)],
    predictions?.untrusted > 0 && ["not trusted", count(predictions.untrusted), "warn"],
  ];
  const outputs = Object.entries(predictions?.outputs ?? {});
  return [
    h("div", { class: "title" },
      h("h2", {}, predictions ? "Virtual metrology" : "Sampling"),
      h("span", { class: "quiet" }, `Of the ${count(runs)} runs in view:`),
      figures.filter(Boolean).map(([name, value, tone]) => h("span", {}, `${name} `, h("b", { class: tone }, value)))),
    outputs.map(([name, score]) => h("div", { class: "pair" }, accuracy(name, score, shares?.[name]), mattered(name, score))),
  ];
}

function accuracy(name, { readings, with_sensors: own, without_sensors: other }, share) {
  const row = (label, { rms_error: error, coverage }) => [label, number(error, 3), percent(coverage)];
  return h("figure", { class: "card" },
    h("figcaption", { class: "bar" },
      h("h3", {}, `Accuracy for ${name}`),
      h("small", {}, `trusted predictions, against ${count(readings)} ${readings === 1 ? "reading" : "readings"}`)),
    readings
      ? table(["", "RMS error", "Inside the 95% interval"], [row("with sensors", own), row("without sensors", other)])
      : h("p", { class: "empty" }, "No run in view has both a prediction and a reading."),
    readings > 0 && share !== undefined && h("p", { class: "quiet" }, `Control now acts on ${percent(share)} of what the sensors show.`));
}

function mattered(name, { mattered: sensors }) {
  const largest = sensors[0]?.rms_move || 1;
  const rows = sensors.map(({ sensor, rms_move: move }) => h("tr", {},
    h("th", { scope: "row", title: sensor }, sensor),
    h("td", {}, svg("svg", { class: "predicted", "aria-hidden": "true" },
      svg("rect", { y: 5, height: 9, width: `${(100 * move) / largest}%` }))),
    h("td", {}, number(move, 3))));
  return h("figure", { class: "card offsets mattered" },
    h("figcaption", { class: "bar" },
      h("h3", {}, `Sensors that mattered to ${name}`), h("small", {}, "how far each moved the predictions, RMS")),
    rows.length ? h("table", {}, h("tbody", {}, rows)) : h("p", { class: "empty" }, "None has moved a prediction yet."));
}
