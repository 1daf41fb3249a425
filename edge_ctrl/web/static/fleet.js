// All tools at a glance, trouble first.

import {
  address, ago, badge, button, count, fill, h, number, prose, signed, svg, table, troubleBadge, wish,
} from "./dom.js";

const GROUPS = { all: "All tools", trouble: "Need attention", fine: "No trouble", shadow: "In shadow" };
const COLUMNS = ["Tool", "State", "Last reading", "Recent misses from target", "Runs", "Measured"];

export function fleetPage(refresh) {
  const tiles = h("nav", { class: "tiles", "aria-label": "Groups" });
  const find = h("input", { type: "search", placeholder: "Find a tool", "aria-label": "Find a tool" });
  const pager = h("div", { class: "group" });
  const list = h("div");
  const strangers = h("div", { id: "passed-over" });
  find.value = wish().get("find") ?? "";
  find.addEventListener("input", () => {
    history.replaceState(null, "", address({ find: find.value || null, page: null }));
    refresh();
  });

  function show(data) {
    const { page, page_size: size, found } = data;
    const end = Math.min((page + 1) * size, found);
    if (document.activeElement !== find) find.value = wish().get("find") ?? "";
    fill(tiles, Object.keys(GROUPS).map((group) => tile(group, data.counts[group])));
    fill(pager, found > size && [
      h("span", { class: "quiet" }, `${count(page * size + 1)}–${count(end)} of ${count(found)}`),
      button("Previous", { page: page - 1 }, page > 0),
      button("Next", { page: page + 1 }, end < found),
    ]);
    const rows = data.tools.map((tool) => row(tool, data.now));
    fill(list, found ? table(COLUMNS, rows, { id: "fleet" }) : h("p", { class: "empty" }, "No tool matches."));
    fill(strangers, data.passed_over.length > 0 && passedOver(data));
  }

  const card = h("section", { class: "card" }, h("div", { class: "bar" }, find, pager), list);
  return { view: "fleet", parts: [tiles, card, strangers], show };
}

function passedOver({ passed_over: strangers, now }) {
  const rows = strangers.map(({ kind, name, where, detail, count: messages, last }) => [
    [name, h("small", {}, where)],
    [badge(kind, "warn"), h("small", { class: "why" }, prose(detail))],
    count(messages),
    ago(now - last),
  ]);
  return h("section", { class: "card" },
    h("h2", {}, "Passed over"), table(["Name", "Why", "Messages", "Last seen"], rows));
}

function tile(group, total) {
  const attributes = {
    class: `card tile ${group === "trouble" && total ? "bad" : ""}`,
    href: address({ only: group, page: null }),
    "aria-current": (wish().get("only") ?? "all") === group && "true",
  };
  return h("a", attributes, h("strong", {}, count(total)), GROUPS[group]);
}

export function stateBadges(tool) {
  const troubles = Object.entries(tool.troubles);
  return h("span", { class: "badges" },
    troubles.map(([name, why]) => troubleBadge(name, why)),
    tool.bounded && badge("bounded", "bounded", tool.bounded),
    tool.status !== "holding" && badge(tool.status, tool.status === "converged" && !troubles.length ? "good" : ""),
    tool.mode === "shadow" && badge("shadow", "shadow"));
}

function row(tool, now) {
  const link = h("a", { href: address({ tool: tool.tool }, new URLSearchParams()) }, tool.tool);
  const miss = tool.target === null ? "" : `${signed(tool.last - tool.target)} from target`;
  return [
    [link, h("small", {}, tool.controller)],
    [stateBadges(tool), h("small", { class: "why" }, prose(Object.values(tool.troubles)[0] ?? tool.bounded ?? ""))],
    tool.output === null ? "–" : [`${tool.output} ${number(tool.last)}${tool.unit ? ` ${tool.unit}` : ""}`, h("small", {}, miss)],
    sparkline(tool.misses),
    count(tool.runs),
    tool.measured_at === null ? "never" : ago(now - tool.measured_at),
  ];
}

function sparkline(misses) {
  if (misses.length < 2) return "";
  const largest = Math.max(...misses.map(Math.abs)) || 1;
  const points = misses.map((miss, i) => `${(i * 200) / (misses.length - 1)},${(-16 * miss) / largest}`);
  return svg("svg", { class: "spark", viewBox: "0 -18 200 36", preserveAspectRatio: "none", role: "img" },
    svg("title", {}, `The largest miss is ${number(largest, 3)}`),
    svg("line", { x2: 200 }),
    svg("polyline", { points: points.join(" ") }));
}
