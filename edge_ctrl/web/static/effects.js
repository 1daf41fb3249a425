// What each product, chamber and gauge does to the outputs, and the parts of the machine.

import { count, h, number, prose, signed, svg, table, troubleBadge } from "./dom.js";

export function effectCharts({ run, groups, gauge }) {
  const basis = run ? `as learned up to run ${count(run)}` : "as learned before the first run";
  const outputs = [...new Set(groups.map(({ output }) => output))];
  return [
    h("div", { class: "title" },
      h("h2", {}, "Effects"),
      h("span", { class: "quiet" }, `How far each moves the output at the last recipe, with 95% error bars, ${basis}`)),
    h("div", { class: "effects" }, outputs.map((output) => {
      const own = groups.filter((group) => group.output === output);
      const reach = scale(own.flatMap(({ offsets }) => offsets));
      return own.map((group) => chart(group, reach, gauge));
    })),
  ];
}

// An output's charts share one scale. A very wide error bar is cut off, so that it flattens nothing.
function scale(offsets) {
  const largest = Math.max(0, ...offsets.map(({ size }) => Math.abs(size)));
  const widest = Math.max(0, ...offsets.map(({ size, margin }) => Math.abs(size) + margin));
  return Math.min(widest, 2 * largest) || widest || 1;
}

function chart({ output, name, count: total, offsets }, reach, gauge) {
  const x = (value) => `${50 + 49 * Math.max(-1, Math.min(1, value / reach))}%`;
  const rows = offsets.map(({ value, size, margin }) => h("tr", {},
    h("th", { scope: "row", title: value }, value),
    h("td", {}, svg("svg", { class: Math.abs(size) > margin ? "accent" : "quiet", "aria-hidden": "true" },
      svg("line", { class: "zero", x1: "50%", x2: "50%", y2: "100%" }),
      svg("line", { x1: x(size - margin), x2: x(size + margin), y1: "50%", y2: "50%" }),
      svg("circle", { cx: x(size), cy: "50%", r: 3.5 }))),
    h("td", {}, signed(size), h("span", { class: "quiet" }, ` ± ${number(margin, 2)}`))));
  const part = total > offsets.length ? `the ${offsets.length} largest of ${count(total)}, ` : "";
  const zero = name === "gauge" && gauge !== null ? gauge : "their mean";
  return h("figure", { class: "card offsets" },
    h("figcaption", { class: "bar" }, h("h3", {}, `${output} by ${name}`), h("small", {}, `${part}from ${zero}`)),
    h("table", {}, h("tbody", {}, rows)));
}

export function partList({ parts, part_count: total, troubles }) {
  const rows = parts.map(({ name, value, path, period, hold }) => [
    `${name} ${value}`,
    count(path),
    count(period),
    hold === null ? (troubles.holding ? "held with the whole tool" : "running")
      : h("span", { class: "badges" }, troubleBadge("held"), h("small", { class: "why" }, prose(hold))),
  ]);
  const part = total > rows.length ? `The first ${rows.length} of ${count(total)}. ` : "";
  return [
    h("div", { class: "bar" }, h("h2", {}, "Parts"), h("span", { class: "quiet" }, `${part}A period counts a part's runs since its maintenance`)),
    table(["Part", "Path", "Next period", "State"], rows),
  ];
}
