const MOST_UNDOS = 20;
// After a tap the buttons rest for so long, so that a double tap cannot label a reply unseen.
const REST_MILLISECONDS = 450;
// `queue` starts with the exchange on show, and `done` ends with the last one. The tab keeps both over a reload.
let queue = [];
let done = [];
let isBusy = false;
let isResting = false;
const ofApp = () => new URLSearchParams({ app: byId("app").value || "default" });
const marks = () => [...document.querySelectorAll(".part input")].map((box) => box.checked);

function remember() {
  try {
    sessionStorage.setItem(`review ${ofApp()}`, JSON.stringify({ queue, done }));
  } catch {
    sessionStorage.setItem(`review ${ofApp()}`, JSON.stringify({ queue: queue.slice(0, 1), done: [] }));  // it was full
  }
}

function enableButtons() {
  for (const id of ["right", "wrong", "skip"]) byId(id).disabled = isResting || !queue.length;
  byId("undo").disabled = isResting || !done.length;
}

function showExchange() {
  const [exchange] = queue;
  const holder = byId("exchange");
  holder.replaceChildren();
  byId("work").hidden = !exchange;
  enableButtons();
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

function showAlarm(holder, found) {
  add(holder, "p", `The promise broke; the change came at about ${moment(found.changed_at)}. A new one rests only on replies since ${moment(found.counted_from)}, ` +
    `which have ${count(found.since_change, "label")}. If you have repaired the model since then, say so, and only later replies will count.`);
  add(holder, "button", "I have repaired it: count from now").addEventListener("click", () => step(async () => {
    await post(`/v1/review/repaired?${ofApp()}`);
    [queue, done] = [[], []];
  }));
}

function showPromise(holder, { kind, max_error, answered, command }, isOneOfSeveral) {
  const which = isOneOfSeveral ? ` for the kind '${kind}'` : "";
  if (max_error === null) add(holder, "p", `Some of the replies${which} must be scored again. This command does that, and lists the promises that they support:`);
  else add(holder, "p", `The best promise so far${which}: at most ${percent(max_error)} of accepted answers are wrong, with ${percent(answered)} of the answers accepted. This command makes it:`);
  add(holder, "pre", command);
}

let progressTurn = 0;
async function showProgress() {
  const turn = ++progressTurn;
  const found = await call(`/v1/review/progress?${ofApp()}`);
  if (turn !== progressTurn) return;
  const holder = byId("progress");
  holder.replaceChildren();
  add(holder, "h2", `${count(found.labels, "label")}, ${found.skips} skipped`);
  if (found.skips) {
    add(holder, "p", "A skipped reply counts as wrong until it is labelled.");
    add(holder, "button", "Label a skipped one").addEventListener("click", () => step(async () => {
      const skipped = await call(`/v1/review/next?${ofApp()}&skipped=true`);
      if (skipped) queue = [skipped, ...queue.filter(({ id }) => id !== skipped.id)];
    }));
  }
  if (found.since_change !== null) showAlarm(holder, found);
  if (found.uneven) add(holder, "p", `${count(found.uneven, "label")} will count once the rest of the traffic has as large a share of labels. The next draws see to that.`, "note");
  if (found.has_fallback) return add(holder, "p", "These labels serve the watch. A new promise needs labels of both models' answers, and so a run.");
  if (!found.promises.length) return add(holder, "p", "These support no promise yet. Keep going: a good one takes a few hundred.");
  for (const promise of found.promises) showPromise(holder, promise, found.promises.length > 1);
  const next = add(holder, "p", "Then stop the service, and start it again in the folder where you ran that, with ");
  add(next, "code", found.promises.map(({ file }) => `--calibration ${file}`).join(" ")).id = "restart";
  next.append(" added to its command, in place of any earlier calibration of this application.");
  add(holder, "p", "A higher --max-error accepts more. The promise holds whenever you stop, and more labels may lower its bound.", "note");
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
  if (action === "skip") return post("/v1/review/skip", { id, skipped: rest.correct !== null });
  return post("/v1/review/label", { id, random: true, correct: action === "right", ...rest });
}

const decide = (action) => queue.length && step(async () => {
  const [exchange] = queue;
  const ticked = marks();
  if (action === "right" && ticked.includes(true)) throw new Error("You ticked a part as wrong. Untick it, or call the answer wrong.");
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
  try {
    await send(exchange.id, exchange.action, { correct: null });
    queue.unshift(exchange);
    byId("last").textContent = "The last one is taken back.";
  } catch (error) {
    if (error.code !== "unknown_id") throw error;
    byId("last").textContent = "The last one has been erased, with its label.";
  }
  done.pop();
});

async function withoutErased(exchanges) {
  const isThere = ({ id }) => call(`/v1/exchanges/${encodeURIComponent(id)}`).then(() => true, (error) => error.code !== "unknown_id");
  const there = await Promise.all(exchanges.map(isThere));
  return exchanges.filter((_, index) => there[index]);
}

const start = () => step(async () => {
  offerApps(byTraffic((await call("/v1/status")).apps));
  const kept = JSON.parse(sessionStorage.getItem(`review ${ofApp()}`)) ?? { queue: [], done: [] };
  [queue, done] = await Promise.all([kept.queue, kept.done].map(withoutErased));
});

const act = (action) => action === "undo" ? undo() : decide(action);
for (const id of ["right", "wrong", "skip", "undo"]) byId(id).addEventListener("click", async () => {
  isResting = true;
  enableButtons();
  await act(id);
  setTimeout(() => {
    isResting = false;
    enableButtons();
  }, REST_MILLISECONDS);
});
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
  if (key === "c") target.focus(); else if (target.id) act(target.id); else target.click();
});
onKeyGiven(start);
start();
