const MOST_UNDOS = 20;
const MANY_SKIPS = 0.1;
// `queue` starts with the exchange on show, and `done` ends with the last one. The tab keeps both over a reload.
let queue = [];
let done = [];
let isBusy = false;
const ofApp = () => new URLSearchParams({ app: byId("app").value || "default" });
const marks = () => [...document.querySelectorAll(".part input")].map((box) => box.checked);

function remember() {
  try {
    sessionStorage.setItem(`review ${ofApp()}`, JSON.stringify({ queue, done }));
  } catch {
    sessionStorage.setItem(`review ${ofApp()}`, JSON.stringify({ queue: queue.slice(0, 1), done: [] }));  // it was full
  }
}

function showExchange() {
  const [exchange] = queue;
  const holder = byId("exchange");
  holder.replaceChildren();
  byId("work").hidden = !exchange;
  for (const id of ["right", "wrong", "skip"]) byId(id).disabled = !exchange;
  byId("undo").disabled = !done.length;
  if (!exchange) return say("Nothing is left to label. Send requests through the service, and then reload this page.");
  showChat(holder, exchange);
  add(holder, "h3", "The answer");
  add(holder, "p", exchange.answer || "(empty)", "answer").dir = "auto";
  if (exchange.parts.length > 1) {
    add(holder, "h3", "If it is wrong, first tick what is wrong (keys 1 to 9)");
    exchange.parts.forEach((text, index) => {
      const line = add(holder, "label", "", "part");
      Object.assign(add(line, "input"), { type: "checkbox", checked: exchange.marks?.[index] ?? false });
      add(line, "span", `${index + 1}. ${text}`).dir = "auto";
    });
  }
  byId("comment").value = exchange.comment ?? "";
  scrollTo(0, 0);
}

async function showProgress() {
  const found = await call(`/v1/review/progress?${ofApp()}`);
  const holder = byId("progress");
  holder.replaceChildren();
  add(holder, "h2", `${count(found.labels, "label")}, ${found.skips} skipped`);
  if (found.skips > 2 && found.skips > MANY_SKIPS * (found.labels + found.skips)) {
    add(holder, "p", "Many were skipped. If those are the hard ones, the promise is too rosy: label them if you can.", "warning");
  }
  if (found.since_change !== null) add(holder, "p", `The promise broke, so only the ${count(found.since_change, "label")} from after the change can make a new one.`);
  if (found.has_fallback) return add(holder, "p", "These labels serve the watch. A new promise needs labels of both models' answers, and so a run.");
  if (!found.command) return add(holder, "p", "These support no promise yet. Keep going: a good one takes a few hundred.");
  if (found.max_error === null) add(holder, "p", "Some of these replies must be scored again. This command does that, and lists the promises that they support:");
  else add(holder, "p", `The best promise so far: at most ${percent(found.max_error)} of accepted answers are wrong, with ${percent(found.answered)} of the answers accepted. This command makes it:`);
  add(holder, "pre", found.command);
  add(holder, "p", "A higher --max-error accepts more. Strictly, choose the bound and the number of labels beforehand: to stop when this figure looks good flatters it.", "note");
}

async function showVerdictOf({ id }, label) {
  const { uncertainty } = await call(`/v1/exchanges/${encodeURIComponent(id)}`);
  byId("last").textContent = `You called the last one ${label}. Our verdict was "${uncertainty.verdict}": ${uncertainty.why}`;
}

// Does one step at a time, so that a key pressed twice cannot label an exchange that was never seen.
async function step(work) {
  if (isBusy) return;
  isBusy = true;
  say("");
  try {
    await work();
    remember();
    if (!queue.length) queue = [await call(`/v1/review/next?${ofApp()}`)].filter(Boolean);
    remember();
    showExchange();
    showProgress().catch((error) => say(error.message));
  } catch (error) {
    showExchange();
    say(error.message);
  }
  isBusy = false;
}

function send(id, action, rest = {}) {
  if (action === "skip") return call("/v1/review/skip", { id, skipped: rest.correct !== null });
  return call("/v1/feedback", { id, random: true, correct: action === "right", ...rest });
}

const decide = (action) => queue.length && step(async () => {
  const [exchange] = queue;
  const ticked = marks();
  const isKnown = action === "right" || ticked.includes(true) || exchange.parts.length === 1;
  const sentence_correct = isKnown && exchange.parts.length ? exchange.parts.map((_, index) => ticked.length ? !ticked[index] : action === "right") : null;
  byId("last").textContent = "";
  try {
    await send(exchange.id, action, { comment: byId("comment").value || null, sentence_correct });
    done = [...done, { ...exchange, action }].slice(-MOST_UNDOS);
    if (action !== "skip") showVerdictOf(exchange, action).catch(() => {});
  } catch (error) {
    if (error.code !== "unknown_id") throw error;  // one that was erased meanwhile just goes
  }
  queue.shift();
});

const undo = () => done.length && step(async () => {
  const exchange = done.at(-1);
  await send(exchange.id, exchange.action, { correct: null });
  queue.unshift(done.pop());
  byId("last").textContent = "The last one is taken back.";
});

const start = () => step(async () => {
  offerApps(byTraffic((await call("/v1/status")).apps));
  ({ queue, done } = JSON.parse(sessionStorage.getItem(`review ${ofApp()}`)) ?? { queue: [], done: [] });
});

for (const id of ["right", "wrong", "skip"]) byId(id).addEventListener("click", () => decide(id));
byId("undo").addEventListener("click", undo);
byId("app").addEventListener("change", () => {
  byId("app").blur();
  start();
});
byId("work").addEventListener("input", () => {
  Object.assign(queue[0], { marks: marks(), comment: byId("comment").value });
  remember();
});
addEventListener("keydown", (pressed) => {
  if (pressed.ctrlKey || pressed.metaKey || pressed.altKey || pressed.repeat) return;
  if (pressed.target.matches("select, input:not([type=checkbox])")) {
    if (pressed.target.id === "comment" && ["Enter", "Escape"].includes(pressed.key)) pressed.target.blur();
    return;
  }
  const key = pressed.key.toLowerCase();
  const target = byId({ r: "right", w: "wrong", s: "skip", u: "undo", c: "comment" }[key]) ?? document.querySelectorAll(".part input")[key - 1];
  if (!target) return;
  pressed.preventDefault();
  if (key === "c") target.focus(); else target.click();
});
onKeyGiven(start);
start();
