const LONGEST_WAIT_SECONDS = 180;
let asking = null;
byId("url").textContent = `${location.origin}/v1`;

function explainFailure(error) {
  if (!byId("locked").hidden || !error.status) return error.message;
  if (error.status === 504) return "The model did not answer in time. Check its server's load, or raise --timeout.";
  if (error.code === "upstream_unavailable") return "The model's server cannot be reached. Start it, or correct --base-url.";
  const cure = {
    401: "The model's server refuses the service's key. Set the right one, and name its variable with --api-key-env.",
    403: "The request was refused. Check what the key may use.",
    404: "The model's server does not know this model or route. Check --model, and that --base-url ends in /v1.",
    429: "Too many requests are under way. Try again in a moment.",
  }[error.status] ?? (error.status >= 500 ? "The model's server failed. Its own log says why." : "The request was refused. Change it, and ask again.");
  return `${cure} The message was: ${error.message}`;
}

function show(reply, found, request) {
  const result = byId("result");
  const [choice] = reply.choices;
  result.replaceChildren();
  showUncertainty(result, found, choice.message.content);
  for (const name of ["verdict", "answer"]) result.querySelector(`.${name}`)?.setAttribute("id", name);
  if (choice.finish_reason !== "length") return;
  const name = "max_completion_tokens" in request ? "max_completion_tokens" : "max_tokens";
  const longer = 4 * (request[name] ?? 250);
  const notice = add(result, "p", "The answer was cut off at its limit of tokens. ", "warning");
  add(notice, "button", `Ask again with up to ${count(longer, "token")}`).addEventListener("click", () => ask({ [name]: longer }));
  (byId("answer") ?? byId("verdict")).after(notice);
}

async function ask(changes = {}) {
  asking?.abort();
  const { signal } = asking = new AbortController();
  const [question, context, kind] = ["question", "context", "kind"].map((id) => byId(id).value.trim() || undefined);
  const start = Date.now();
  const tick = () => {
    const seconds = Math.round((Date.now() - start) / 1000);
    byId("status").textContent = `Asking, and drawing samples… ${seconds} s`;
    if (seconds >= LONGEST_WAIT_SECONDS) asking.abort(`No answer came in ${seconds} s. Check the model's server, and ask again.`);
  };
  const clock = setInterval(tick, 1000);
  tick();
  byId("result").replaceChildren();
  [byId("ask").hidden, byId("cancel").hidden] = [true, false];
  let said = "";
  try {
    const request = { ...await call("/v1/page-request", { question, context, kind }, signal), ...changes };
    const reply = await call("/v1/chat/completions", request, signal);
    let found = reply.uncertainty;
    if (found.pending) showAnswer(byId("result"), reply.choices[0].message.content ?? "", []);
    while (found.pending) {
      await new Promise((resolve) => setTimeout(resolve, 500));
      found = await call(`/v1/uncertainty/${found.id}`, undefined, signal);
    }
    show(reply, found, request);
  } catch (error) {
    said = signal.aborted ? String(signal.reason) : explainFailure(error);
  }
  clearInterval(clock);
  if (asking.signal !== signal) return;
  [byId("status").textContent, byId("ask").hidden, byId("cancel").hidden] = [said, false, true];
}

byId("form").addEventListener("submit", (submitted) => {
  submitted.preventDefault();
  ask();
});
byId("cancel").addEventListener("click", () => asking.abort("Cancelled."));
onKeyGiven(ask);
