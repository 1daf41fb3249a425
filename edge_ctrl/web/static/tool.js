// One tool: its charts, the reasons for its recipe, and its log.

import { bridgeList } from "./bridges.js";
import { Chart, inputChart, otherGauges, outputChart } from "./charts.js";
import { address, ago, badge, button, clock, count, fill, h, number, prose, table, troubleBadge, wish } from "./dom.js";
import { effectCharts, partList } from "./effects.js";
import { stateBadges } from "./fleet.js";
import { profileChart } from "./profile.js";
import { sensorCards } from "./sensors.js";

const NEWEST = { before: null, after: null, around: null };

export function toolPage() {
  const [head, pager, why, model, evidence, contexts, events, rejected, outputKey, inputKey] =
    ["head", "pager", "why", "model", "evidence", "contexts", "events", "rejected", "output-key", "input-key"]
      .map((id) => h("div", { id }));
  const [profiles, profileKey, effects, causes, parts, sensors, traces, bridges] =
    ["profiles", "profile-key", "effects", "causes", "parts", "sensors", "traces", "bridges"].map((id) => h("div", { id }));
  const outputs = chartGrid("outputs", outputChart);
  const inputs = chartGrid("inputs", inputChart);
  const card = (part) => h("section", { class: "card" }, part);
  const waiting = h("p", { class: "card empty", hidden: "" }, "No runs to show yet.");
  const charts = h("div", {}, outputKey, outputs.element, sensors, profileKey, profiles, inputKey, inputs.element);
  const body = h("div", { hidden: "" },
    h("div", { class: "bar" }, pager, runFinder()), waiting, charts,
    h("div", { class: "pair" }, card(why), card(model)),
    card(causes), card(traces), effects, card(parts), card(bridges), card(evidence), card(contexts),
    h("div", { class: "pair" }, card(events), card(rejected)));

  function show(data) {
    fill(head, heading(data));
    body.hidden = !data.course;
    if (!data.course) return;
    const { course } = data;
    const shadow = data.mode === "shadow";
    const predicted = course.outputs.some((y) => y.predicted);
    const supervised = {
      bounded: course.bounded.some(Boolean) && "recipe bounded",
      held: course.held.includes(true) && "recipe held",
    };
    charts.hidden = !course.run.length;
    waiting.hidden = !charts.hidden;
    fill(pager, paging(data));
    fill(outputKey, h("h2", {}, "Outputs"), key({
      accent: "measured", predicted: predicted && "predicted by sensors, with its 95% interval",
      untrusted: course.unlike.some(Boolean) && "prediction not trusted",
      asked: course.asked.includes(true) && "measurement asked for",
      good: "target", band: !predicted && "95% prediction", limit: "spec limit",
      service: "maintenance", alarm: "alarm", shadow: shadow && "would have been (estimate)",
      gauge: course.outputs.some((y) => otherGauges(y).includes(true)) && "not on the reference gauge",
      sites: course.outputs.some((y) => y.sites) && "highest and lowest site",
      dropped: course.outputs.some((y) => y.dropped.includes(true)) && "dropped as faulty", ...supervised,
    }));
    fill(sensors, data.sampling?.runs > 0 && sensorCards(data));
    fill(profileKey, data.profiles.length > 0 && [h("h2", {}, "Profiles"), key({
      accent: "measured", shadow: "forecast", good: "target", limit: "spec limit", failed: "failed site",
    })]);
    fill(profiles, data.profiles.map(profileChart));
    fill(inputKey, h("h2", {}, "Recipes"), key({
      accent: "used", shadow: shadow ? "would have done" : "recommended, if different", limit: "range",
      ...supervised,
    }));
    if (!charts.hidden) for (const grid of [outputs, inputs]) grid.show(course);
    const { story, notes, tables } = data.explanation;
    fill(why, reasons(story, shadow), figures(tables.recipe, "h3"), figures(tables.constraints, "h3"));
    fill(causes, figures(tables.effects, "h2"));
    fill(traces, figures(tables.traces, "h2"));
    fill(effects, data.effects && effectCharts(data.effects));
    fill(parts, data.part_count > 0 && partList(data));
    fill(bridges, data.bridges.length > 0 && bridgeList(data));
    fill(model, figures(tables.model, "h2"), notes.map((note) => h("p", { class: "quiet" }, note)));
    fill(evidence, figures(tables.evidence, "h2"));
    fill(contexts, data.context_count > 0 && contextList(data));
    fill(events, log("Alarms, maintenance and commands", "events", data.events));
    fill(rejected, log("Rejected messages", "rejected", data.rejected));
  }

  const close = () => [outputs, inputs].forEach((grid) => grid.close());
  return { view: "tool", parts: [head, body], show, close };
}

function chartGrid(role, describe) {
  const element = h("div", { id: role });
  let charts = [];
  const close = () => charts.forEach((chart) => chart.close());
  function show(course) {
    if (charts.length !== course[role].length) {
      close();
      charts = course[role].map(() => new Chart(describe));
      element.replaceChildren(...charts.map((chart) => chart.element));
    }
    charts.forEach((chart, i) => chart.show(course, course[role][i], wish().get("run")));
  }
  return { element, show, close };
}

function heading(data) {
  const facts = [
    `${data.controller} controller`,
    `${count(data.runs)} measured`,
    `path ${count(data.path)}, period ${count(data.period)}`,
    data.measured_at !== null && `last measured ${ago(data.now - data.measured_at)}`,
  ];
  return [
    h("div", { class: "title" },
      h("h1", {}, data.tool), stateBadges(data),
      h("span", { class: "quiet" }, facts.filter(Boolean).join(" · "))),
    Object.entries(data.troubles).map(([name, why]) => notice(troubleBadge(name), why)),
    data.bounded && notice(badge("bounded", "bounded"), data.bounded),
  ];
}

// A hold gives its evidence, its causes and the next step, each of which gets a line.
function notice(label, text) {
  const lines = text.split(/(?<=\.) (?=[A-Z])/).map((line) => h("div", {}, prose(line), " "));
  return h("div", { class: "card notice" }, label, h("div", {}, lines));
}

function paging({ window: { first, last, older, newer }, contexts }) {
  const size = wish().get("count") ?? "100";
  const context = contexts.find(({ key }) => key === wish().get("context"));
  const pinned = Object.keys(NEWEST).some((key) => wish().has(key));
  return [
    h("span", { class: "group" },
      button("Oldest", { ...NEWEST, after: 0 }, older),
      button("‹ Older", { ...NEWEST, before: first - 1 }, older),
      button("Newer ›", { ...NEWEST, after: last }, newer),
      button("Newest", NEWEST, pinned)),
    h("span", { class: "group" }, ["30", "100", "500", "2000"].map((n) => button(n, { count: n }, true, n === size))),
    h("span", { class: "group" },
      button("Readings", { misses: null }, true, !wish().has("misses")),
      button("Misses", { misses: 1 }, true, wish().has("misses"))),
    first !== null && h("span", { class: "quiet", id: "window" }, `Runs ${count(first)} to ${count(last)}`),
    context && button(`Only ${context.name} ×`, { context: null }, true, true),
  ];
}

function runFinder() {
  const input = h("input", { type: "search", placeholder: "Go to a run id", "aria-label": "Go to a run id" });
  input.addEventListener("keydown", ({ key }) => {
    const run = input.value || null;
    if (key === "Enter") location.hash = address({ ...NEWEST, around: run, run });
  });
  return input;
}

const key = (entries) =>
  Object.entries(entries).map(([kind, text]) => text && h("span", { class: `key key-${kind}` }, text));

const figures = (found, tag) =>
  found && [h(tag, {}, found.title), table(found.columns, found.rows, { class: "figures" })];

function reasons(story, shadow) {
  const run = wish().get("run");
  const title = run !== null ? `Why run ${run} got its recipe` : shadow ? "What it would do next" : "Why this recipe";
  const aside = run === null
    ? h("span", { class: "quiet" }, "Click a run in a chart for its reasons")
    : button("Back to the newest", { run: null });
  return [h("div", { class: "bar" }, h("h2", {}, title), aside), story.map((text) => h("p", {}, prose(text)))];
}

function contextList({ contexts, context_count: total }) {
  const rows = contexts.map(({ key, name, last_run: last, recipe, saturated, held }) => [
    [h("a", { href: address({ context: key }) }, name), " ", held && troubleBadge("held"), saturated && troubleBadge("saturated")],
    last ? count(last) : "–",
    recipe.map(([input, value]) => `${input} ${number(value)}`).join(", "),
  ]);
  const part = total > rows.length ? `The ${rows.length} most recent of ${count(total)}. ` : "";
  return [
    h("div", { class: "bar" }, h("h2", {}, "Contexts"), h("span", { class: "quiet" }, `${part}Choose one to chart it alone`)),
    table(["Context", "Last run", "Recipe"], rows),
  ];
}

function log(title, name, { lines, older }) {
  const paged = wish().has(name);
  const buttons = (paged || older) &&
    h("span", { class: "group" }, button("‹ Older", { [name]: older }, older !== null), button("Newest", { [name]: null }, paged));
  const items = lines.map(({ kind, label, time, run_id: run, detail, payload }) =>
    h("li", {},
      h("div", { class: "title" },
        badge(label, { alarm: "warn", rejected: "warn", event: "service" }[kind]),
        h("time", { class: "quiet" }, clock(time)),
        run && (kind === "alarm" ? h("a", { href: address({ ...NEWEST, around: run, run }) }, run) : h("span", {}, run))),
      detail && h("div", {}, prose(detail)),
      payload && h("code", {}, payload)));
  return [
    h("div", { class: "bar" }, h("h2", {}, title), buttons),
    items.length ? h("ul", { class: "log" }, items) : h("p", { class: "empty" }, "None."),
  ];
}
