// Chooses the page from the address, keeps it fresh, and says so when it cannot.

import { clock, fill, h, wish } from "./dom.js";
import { fleetPage } from "./fleet.js";
import { toolPage } from "./tool.js";

const REFRESH = 2000;
const PATIENCE = 8000;

let page, timer, request, heard;

function report(tone, word, ...lines) {
  const link = document.querySelector("#link");
  link.className = tone;
  fill(link, word);
  fill(document.querySelector("#banner"), lines.map((line) => h("p", { class: tone }, line)));
  document.body.classList.toggle("outdated", tone === "bad");
}

async function refresh() {
  clearTimeout(timer);
  request?.abort();
  const own = (request = new AbortController());
  const overdue = setTimeout(() => own.abort(), PATIENCE);
  let response, data;
  try {
    response = await fetch(`view/${page.view}?${wish()}`, { signal: own.signal });
    data = await response.json();
  } catch {
    data = null;
  }
  clearTimeout(overdue);
  if (own !== request) return;
  if (!document.hidden) timer = setTimeout(refresh, REFRESH);
  const age = heard ? ` What you see is from ${clock(heard)}.` : "";
  if (!data) report("bad", "Offline", `The daemon does not answer. Trying again.${age}`);
  else if (!response.ok) report("bad", "No data", `Cannot show this: ${data.error}.${age}`);
  else {
    heard = data.now;
    const problems = data.problems.map((text) =>
      text.startsWith("tools: ") // the other tools go on
        ? text.slice("tools: ".length)
        : `This daemon is not controlling its tools (${text}).`,
    );
    report(problems.length ? "warn" : "good", problems.length ? "Not ready" : "Live", ...problems);
    page.show(data);
  }
}

function navigate() {
  const tool = wish().get("tool");
  if (!page || page.tool !== tool) {
    page?.close?.();
    heard = null;
    page = { tool, ...(tool === null ? fleetPage(refresh) : toolPage()) };
    document.querySelector("main").replaceChildren(...page.parts);
    document.title = tool === null ? "edge-ctrl" : `${tool} · edge-ctrl`;
    const trail = tool === null ? [] : [h("a", { href: "#" }, "All tools"), h("span", {}, tool)];
    fill(document.querySelector("#trail"), trail);
    scrollTo(0, 0);
  }
  refresh();
}

addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
navigate();
