// The bridges through which a tool is reached.

import { ago, badge, count, h, table } from "./dom.js";

const tone = (word) => (["online", "up"].includes(word) ? "good" : word === "unknown" ? "" : "bad");

export function bridgeList({ bridges, now }) {
  const rows = bridges.map(({ name, protocol, state, heard, link, control, waiting, lost, alarms, last_alarm: last }) => [
    [name, h("small", {}, protocol)],
    [badge(state, tone(state)), h("small", {}, `heard ${ago(now - heard)}`)],
    link === null ? "–" : [badge(link, tone(link)), control && h("small", {}, `control: ${control}`)],
    state === "online" ? count(waiting) : "–",
    count(lost),
    [
      last && h("div", {}, badge(last.type, "warn"), ` ${ago(now - last.time)}`, last.run_id && `, run ${last.run_id}`, `: ${last.detail}`),
      h("small", {}, Object.entries(alarms).map(([type, times]) => `${type} × ${count(times)}`).join(", ") || (last ? "" : "–")),
    ],
  ]);
  return [h("h2", {}, rows.length > 1 ? "Bridges" : "Bridge"),
    table(["Name", "State", "Link to the equipment", "Messages waiting", "Measurements lost", "Alarms"], rows)];
}
