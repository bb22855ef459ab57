// Asks the dashboard for the fleet and the chosen site, and draws them, every two seconds.

import { hasResizedPlots } from "./chart.js";
import { html, show } from "./dom.js";
import { rows, skipped, summary } from "./fleet.js";
import * as format from "./format.js";
import { sitePage, unknownSite } from "./site.js";

const REFRESH_MS = 2000;
const PATIENCE_MS = 6000;

const part = (id) => document.getElementById(id);
const asked = { page: 0, span: 900 };
let shown = null;
let turn = 0;
let timer = null;

async function get(path, query) {
  const address = `api/${path}?${new URLSearchParams(query)}`;
  const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (answer.status === 404 && path === "site") return null;
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

async function refresh() {
  clearTimeout(timer);
  const ours = ++turn;
  const name = new URLSearchParams(location.hash.slice(1)).get("site");
  const answers = await Promise.all([
    get("fleet", { match: part("match").value.trim(), page: asked.page }),
    name && get("site", { name, span: asked.span }),
  ]).catch(() => null);
  if (ours !== turn) return;
  if (!document.hidden) timer = setTimeout(refresh, REFRESH_MS);
  if (answers) {
    const isAnother = name !== shown?.name;
    shown = { name, fleet: answers[0], site: answers[1] };
    draw();
    if (isAnother) scrollTo(0, 0);
  }
  drawConnection(Boolean(answers));
}

function draw() {
  const { name, fleet, site } = shown;
  document.body.classList.toggle("has-site", Boolean(name));
  document.title = name ? `${name} · edgeplc` : "edgeplc";
  show(part("summary"), summary(fleet));
  show(part("rows"), rows(fleet, name));
  show(part("skipped"), skipped(fleet));
  const drawSite = () => show(part("site"), name && (site ? sitePage(site) : unknownSite(name)));
  drawSite();
  // A new plot learns its width only once it is on the page.
  if (hasResizedPlots()) drawSite();
}

function drawConnection(hasAnswered) {
  const fleet = shown?.fleet;
  let [state, warning] = [`broker ${fleet?.broker}`, null];
  if (!hasAnswered) {
    state = "no dashboard";
    warning = `The dashboard does not answer.${fleet ? ` What is shown is from ${format.clock(fleet.now_s)}.` : ""}`;
  } else if (fleet.broker_fault) {
    state = "no broker";
    warning = `No broker at ${fleet.broker}: ${fleet.broker_fault}. Sites will look silent until it is back.`;
  }
  document.body.classList.toggle("lost", Boolean(warning));
  show(part("broker"), html("span.status", { class: warning ? "bad" : "good" }, state));
  const caveat = fleet?.caveat && html("p.note", `Note that ${fleet.caveat}.`);
  show(part("banner"), warning ? html("p.banner", `${warning} Still trying.`) : caveat);
}

function showTip({ target, clientX, clientY }) {
  const [tip, text] = [part("tip"), target.closest?.("[data-tip]")?.dataset.tip];
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  const left = Math.min(clientX - tip.offsetWidth / 2, document.body.clientWidth - tip.offsetWidth - 4);
  tip.style.translate = `${Math.max(left, 4)}px ${clientY - tip.offsetHeight - 14}px`;
}

addEventListener("click", ({ target }) => {
  const { page, span } = target.dataset ?? {};
  if (page) asked.page = Number(page);
  if (span) asked.span = Number(span);
  if (page || span) refresh();
});
part("match").addEventListener("input", () => {
  asked.page = 0;
  refresh();
});
addEventListener("hashchange", refresh);
addEventListener("resize", () => shown && draw());
addEventListener("pointermove", showTip);
addEventListener("pointerdown", showTip);
addEventListener("scroll", () => (part("tip").hidden = true));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
