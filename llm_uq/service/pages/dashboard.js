const REFRESH_SECONDS = 30;
const PLOT = { width: 300, height: 150, left: 42, right: 10, top: 10, bottom: 22 };
let apps = {};
let nextPage = null;
let listing = 0;

function describePromise({ promise, max_error, labels, latest, reason, ci, changed_at }) {
  if (max_error === null) return ["", "No promise yet.", "Label a few hundred replies. The review page then gives the command that makes one."];
  const bound = `at most ${percent(max_error)} of accepted answers are wrong`;
  return {
    unchecked: ["", "The promise is not checked yet.", `It says that ${bound}. The watch has ${count(labels, "random label")}, and needs 30.`],
    holding: ["good", "The promise holds, as far as the labels show.", `It says that ${bound}. Keep labelling a few each day.`],
    uncovered: ["bad", "The promise does not cover the latest replies.", `${reason} Undo that change, or label the new replies and calibrate again.`],
    at_risk: ["mixed", "The promise is at risk.", `It says that ${bound}, but the labels point to ${ci.map(percent).join(" to ")}. There is no alarm yet. Label more now.`],
    broken: ["bad", "The promise is broken.", `It said that ${bound}, and the alarm went off. The change came at about ${moment(changed_at)}. ` +
      (latest.labels ? `Of the latest ${count(latest.labels, "random label")}, ${latest.wrong} say "wrong". ` : "") +
      "Replies are no longer covered. Find what changed and repair it, label new replies, and calibrate again."],
  }[promise];
}

function showApp(parent, name, app) {
  for (const each of app.calibrations.length ? app.calibrations : [app]) {
    const [look, headline, detail] = describePromise(each);
    const box = add(parent, "div", "", `verdict ${look}`);
    add(add(box, "p", "", "headline"), "b", `${name}${app.calibrations.length > 1 ? ` (${each.kind})` : ""}: ${headline}`);
    add(add(box, "p", `${detail} `), "a", "Label replies").href = `/review?${new URLSearchParams({ app: name })}`;
  }
  if (app.exchanges === undefined) return;
  const tiles = add(parent, "div", "", "tiles");
  const tile = (heading, figure, note) => {
    const holder = add(tiles, "div");
    add(holder, "h3", heading);
    add(add(holder, "p"), "b", figure);
    add(holder, "p", note, "note");
  };
  if (app.answered !== null) tile("Answered", percent(app.answered), `of ${count(app.decided, "reply")} that the calibration decided on`);
  else if (app.scored) tile("Doubtful", percent(app.doubtful), `of ${count(app.scored, "scored reply")}`);
  if (app.sent_on) tile("Sent on", percent(app.sent_on), "of the scored replies, to the fallback");
  tile("Errors among accepted", app.labels ? percent(app.error) : "Unknown",
    app.labels ? `${app.wrong} of ${count(app.labels, "random label")} since the calibration; probably ${app.ci.map(percent).join(" to ")} (95% interval)` : "No accepted reply has a random label.");
  tile("Random labels", app.random_labels.toLocaleString("en"), "in the whole record");
  if (app.exchanges) tile("Scoring costs", count(Math.round(app.tokens_per_reply), "token"), `a reply; ${app.tokens.toLocaleString("en")} for ${count(app.exchanges, "reply")}`);
  if (app.shift) add(parent, "p", app.shift, "warning");
}

function draw(parent, tag, attributes, text = "") {
  const shape = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return shape;
}

function showPlot(heading, periods, key, bound = null) {
  const points = periods.filter((period) => period[key] !== null);
  const holder = add(byId("plots"), "div");
  add(holder, "h3", heading);
  if (!points.length) return add(holder, "p", "Nothing to show yet.", "note");
  const isShare = key !== "tokens_per_reply";
  const top = isShare ? 1 : 2 * Math.ceil(0.6 * Math.max(1, ...points.map((point) => point[key])));
  const word = isShare ? percent : (value) => Math.round(value).toLocaleString("en");
  const [first, last] = [periods[0].time, periods.at(-1).time];
  const x = (time) => PLOT.left + 6 + (last > first ? (time - first) / (last - first) : 0.5) * (PLOT.width - PLOT.left - PLOT.right - 6);
  const y = (value) => PLOT.top + (1 - value / top) * (PLOT.height - PLOT.top - PLOT.bottom);
  const when = (time) => new Date(1000 * time).toLocaleString([], last - first > 3600 ? { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" } : { timeStyle: "medium" });
  const svg = draw(holder, "svg", { viewBox: `0 0 ${PLOT.width} ${PLOT.height}`, role: "img", "aria-label": `${heading}: from ${word(points[0][key])} to ${word(points.at(-1)[key])}` });
  const level = (value, look) => draw(svg, "line", { x1: PLOT.left, x2: PLOT.width, y1: y(value), y2: y(value), class: look });
  for (const value of [0, top / 2, top]) {
    level(value, "grid");
    draw(svg, "text", { x: PLOT.left - 4, y: y(value) + 4, "text-anchor": "end" }, word(value));
  }
  draw(svg, "text", { x: PLOT.left, y: PLOT.height - 4 }, when(first));
  if (last > first) draw(svg, "text", { x: PLOT.width, y: PLOT.height - 4, "text-anchor": "end" }, when(last));
  if (bound !== null) level(bound, "bound");
  draw(svg, "polyline", { points: points.map((point) => `${x(point.time)},${y(point[key])}`).join(" "), class: "line" });
  for (const point of points) {
    if (key === "error") draw(svg, "line", { x1: x(point.time), x2: x(point.time), y1: y(point.ci[0]), y2: y(point.ci[1]), class: "interval" });
    draw(draw(svg, "circle", { cx: x(point.time), cy: y(point[key]), r: 3 }), "title", {}, `${when(point.time)}: ${word(point[key])}`);
  }
  if (key === "error") add(holder, "p", "Bars are 95% intervals. The dashed line is the promise.", "note");
}

function showPlots() {
  const { over_time: periods = [], max_error, answered, sent_on } = apps[byId("app").value] ?? {};
  byId("plots").replaceChildren();
  if (answered === null) showPlot("Doubtful", periods, "doubtful"); else showPlot("Answered", periods, "answered");
  if (sent_on) showPlot("Sent on", periods, "sent_on");
  showPlot("Errors among accepted", periods, "error", max_error);
  showPlot("Tokens a reply, for scoring", periods, "tokens_per_reply");
}

function showLabels(parent, { labels, uncertainty }) {
  const parts = [...(uncertainty.sentences ?? []).map(({ text }) => text), ...(uncertainty.fields ?? []).map(({ path }) => path)];
  if (labels.length) add(parent, "h3", "Labels");
  for (const { by, time, correct, comment, sentence_correct } of labels) {
    const ticked = parts.filter((_, index) => sentence_correct?.[index] === false);
    const said = correct === null ? "taken back" : correct ? "right" : "wrong";
    add(parent, "p", `A ${by}${time ? `, ${moment(time)}` : ""}: ${said}.${ticked.length ? ` Ticked as wrong: ${ticked.join(" · ")}` : ""}${comment ? ` Comment: ${comment}` : ""}`);
  }
}

async function erase(ids) {
  if (!confirm(`Erase ${count(ids.length, "exchange")} for good, with all labels and comments?`)) return;
  let pending = "";
  for (const [place, id] of ids.entries()) {
    byId("erased").textContent = `Erasing ${place + 1} of ${ids.length}…`;
    const result = await call(`/v1/exchanges/${encodeURIComponent(id)}`, { method: "DELETE" }).catch((error) => {
      if (error.code !== "unknown_id") throw error;
    });
    pending = result?.why ?? "";
  }
  for (const key of Object.keys(sessionStorage)) {
    if (key.startsWith("review ") && ids.some((id) => sessionStorage[key].includes(id))) sessionStorage.removeItem(key);
  }
  await start();
  byId("erased").textContent = `${count(ids.length, "exchange")} erased. ${pending}`;
}

// A search looks through every application, so that nobody is overlooked.
function filters() {
  const chosen = Object.fromEntries(["app", "search", "verdict", "label"].map((id) => [id, byId(id).value.trim()]));
  return chosen.search ? { ...chosen, app: "" } : chosen;
}

async function eraseFound() {
  const [ids, chosen] = [[], filters()];
  for (let before = ""; before !== null && chosen.search;) {
    const page = await call(`/v1/exchanges?${new URLSearchParams({ ...chosen, before, limit: 200 })}`);
    ids.push(...page.data.map(({ id }) => id));
    before = page.next;
  }
  await erase(ids);
}

async function showDetail(item, id) {
  const holder = add(item, "div");
  try {
    const exchange = await call(`/v1/exchanges/${encodeURIComponent(id)}`);
    showChat(holder, exchange);
    showUncertainty(holder, exchange.uncertainty, exchange.answer);
    showLabels(holder, exchange);
    add(holder, "p", [exchange.model, id].filter(Boolean).join(" · "), "note");
    add(holder, "button", "Erase this exchange").addEventListener("click", () => erase([id]).catch(report));
  } catch (error) {
    add(holder, "p", error.message, "warning");
  }
}

async function listExchanges(before = "") {
  const turn = ++listing;
  const page = await call(`/v1/exchanges?${new URLSearchParams({ ...filters(), before, limit: 20 })}`);
  if (turn !== listing) return;  // the filters have changed meanwhile
  if (!before) byId("list").replaceChildren();
  if (!before && !page.data.length) add(byId("list"), "p", "No exchange matches. Clear the search or the filters.", "note");
  for (const exchange of page.data) {
    const item = add(byId("list"), "details");
    const summary = add(item, "summary");
    add(summary, "span", exchange.verdict, `badge ${LOOKS[exchange.verdict]}`);
    add(summary, "span", exchange.question.slice(0, 200) || "(Its text is not kept.)").dir = "auto";
    add(summary, "span", exchange.correct === null ? "" : exchange.correct ? "right" : "wrong", "note");
    const said = add(summary, "span", `${moment(exchange.time)} · ${filters().search ? `${exchange.app} · ` : ""}`, "said note");
    add(said, "bdi", exchange.answer.slice(0, 160));
    item.addEventListener("toggle", () => showDetail(item, exchange.id), { once: true });
  }
  nextPage = page.next;
  byId("erase").hidden = !(filters().search && byId("list").querySelector("details"));
  byId("more").hidden = nextPage === null;
}

function describeRecord({ kind, is_up, lost }) {
  if (kind !== "database") return "The dashboard and the watch need a database. Start the service with --record traffic.db.";
  if (!is_up) return `The database is down, so what is shown here may be out of date. Answers go on; this service has lost ${count(lost, "exchange")}.`;
  if (lost) return `This service lost ${count(lost, "exchange")} while the database was down.`;
  return Object.keys(apps).length ? "" : `No traffic yet. Give your application's OpenAI client the base URL ${location.origin}/v1.`;
}

async function refresh() {
  const status = await call("/v1/status");
  apps = status.apps;
  say(describeRecord(status.record));
  byId("apps").replaceChildren();
  const gravity = (name) => ["at_risk", "uncovered", "broken"].indexOf(apps[name].promise);
  const names = byTraffic(apps).sort((a, b) => gravity(b) - gravity(a));
  for (const name of names) showApp(byId("apps"), name, apps[name]);
  offerApps(names);
  byId("traffic").hidden = !names.some((name) => apps[name].exchanges);
  showPlots();
}

const report = (error) => say(error.message);
const start = () => refresh().then(() => byId("traffic").hidden || listExchanges()).catch(report);
byId("app").addEventListener("change", start);
let typing;
for (const id of ["search", "verdict", "label"]) byId(id).addEventListener("input", () => {
  clearTimeout(typing);  // a search may read the whole record, so it waits for a pause
  byId("erase").hidden = true;
  typing = setTimeout(() => listExchanges().catch(report), 250);
});
byId("erase").addEventListener("click", () => eraseFound().catch(report));
byId("more").addEventListener("click", () => listExchanges(nextPage).catch(report));
setInterval(() => document.hidden || (byId("traffic").hidden ? start() : refresh().catch(report)), 1000 * REFRESH_SECONDS);
onKeyGiven(start);
start();
