const LONGEST_WAIT_SECONDS = 180;
// Some models refuse one of our fields. The question is then asked again, with these changes.
const REPAIRS = [
  [/max_completion_tokens/, ({ max_tokens }) => max_tokens && { max_tokens: undefined, max_completion_tokens: max_tokens }],
  [/temperature|top_p/, ({ temperature }) => temperature !== undefined && { temperature: undefined, top_p: undefined }],
];
let asking = null;
let apps = {};
byId("url").textContent = `${location.origin}/v1`;

function explainFailure(error) {
  if (!byId("locked").hidden || !error.status) return error.message;
  if (error.status === 402 || /insufficient_quota|credit|billing/i.test(`${error.code} ${error.type} ${error.message}`)) {
    return `The model's account is out of credit. Top it up, and ask again. The message was: ${error.message}`;
  }
  if (error.status === 504) return "The model did not answer in time. Check its server's load, or raise --timeout.";
  if (error.code === "upstream_unavailable") return "The model's server cannot be reached. Start it, or correct --base-url.";
  const cure = {
    401: "The model's server refuses the service's key. Set the right one, and name its variable with --api-key-env.",
    403: "The request was refused. Check what the key may use.",
    404: "The model's server does not know this model or route. Check --model, and that --base-url ends in /v1.",
    429: "Too many requests are under way. Try again in a moment.",
  }[error.status] ?? (error.status >= 500 ? "The model's server failed. Its own log says why." : "The request was refused. Shorten or reword the question, or check that --model takes chats.");
  return `${cure} The message was: ${error.message}`;
}

function explainUnscored({ reason }) {
  if (/took more than/.test(reason)) return "The samples did not come in time. Check the server's load, or start the service with fewer --samples or more --patience.";
  if (/scoring failed/.test(reason)) return "The requests for the samples failed, as the message above says. Check the model server's log and its limits on requests, and ask again.";
  return /context/.test(reason) ? "Give a context, and ask again." : "";
}

// Gives the reply, and the request that got it.
async function chat(request, signal) {
  let reply;
  try {
    reply = await call("/v1/chat/completions", { body: request, signal, headers: { "X-LLM-UQ-Page": "1" } });
  } catch (error) {
    const changes = error.status === 400 && REPAIRS.map(([sign, repair]) => sign.test(error.message) && repair(request)).find(Boolean);
    if (changes) return chat({ ...request, ...changes }, signal);
    throw error;
  }
  if (reply.choices?.[0]?.message) return [reply, request];
  const said = reply.error ? ` It said: ${reply.error.message ?? JSON.stringify(reply.error)}` : "";
  throw new Error(`The model's server replied without an answer. Check its log, and that --base-url is its OpenAI route.${said}`);
}

function show(reply, found, request) {
  const result = byId("result");
  const [choice] = reply.choices;
  result.replaceChildren();
  showUncertainty(result, found, choice.message.content);
  for (const name of ["verdict", "answer"]) result.querySelector(`.${name}`)?.setAttribute("id", name);
  if (!found.scored && explainUnscored(found)) byId("verdict").after(add(result, "p", explainUnscored(found), "warning"));
  if (choice.finish_reason !== "length") return;
  const name = request.max_completion_tokens ? "max_completion_tokens" : "max_tokens";
  const longer = 4 * (request[name] ?? 250);
  const notice = add(result, "p", "The answer was cut off at its limit of tokens. ", "warning");
  add(notice, "button", `Ask again with up to ${count(longer, "token")}`).addEventListener("click", () => ask({ [name]: longer }));
  (byId("answer") ?? byId("verdict")).after(notice);
}

async function ask(changes = {}) {
  asking?.abort();
  const { signal } = asking = new AbortController();
  const [question, context, kind, app] = ["question", "context", "kind", "app"].map((id) => byId(id).value.trim() || undefined);
  let doing = "Asking";
  const start = Date.now();
  const tick = () => {
    const seconds = Math.round((Date.now() - start) / 1000);
    byId("status").textContent = `${doing}… ${seconds} s`;
    if (seconds >= LONGEST_WAIT_SECONDS) asking.abort(`No answer came in ${seconds} s. Check the model's server, and ask again.`);
  };
  const clock = setInterval(tick, 1000);
  tick();
  byId("result").replaceChildren();
  [byId("ask").ariaDisabled, byId("cancel").hidden] = [true, false];
  let said = "";
  try {
    const worded = await call("/v1/page-request", { body: { question, context, kind, app: app === "default" ? undefined : app }, signal });
    const [reply, request] = await chat({ ...worded, ...changes }, signal);
    doing = "Drawing samples to check this answer";
    let found = reply.uncertainty;
    if (found.pending) showAnswer(byId("result"), reply.choices[0].message.content ?? "", []);
    while (found.pending) {
      await new Promise((resolve) => setTimeout(resolve, 500));
      found = await call(`/v1/uncertainty/${found.id}`, { signal });
    }
    show(reply, found, request);
  } catch (error) {
    said = signal.aborted ? String(signal.reason) : explainFailure(error);
  }
  clearInterval(clock);
  if (asking.signal !== signal) return;
  if (document.activeElement === byId("cancel")) byId("ask").focus();
  [byId("status").textContent, byId("ask").ariaDisabled, byId("cancel").hidden] = [said, false, true];
}

function showNeeds() {
  byId("context").required = Boolean(apps[byId("app").value]?.needs_context);
  byId("needed").textContent = byId("context").required ? "(the calibration checks the answer against it)" : "(optional)";
}

async function offerCalibrated() {
  apps = await call("/v1/page-apps");
  offerApps(Object.keys(apps));
  byId("app").parentElement.hidden = Object.keys(apps).every((name) => name === "default");
  showNeeds();
}

const start = () => offerCalibrated().then(() => byId("status").textContent = "", (error) => byId("status").textContent = error.message);
byId("form").addEventListener("submit", (submitted) => {
  submitted.preventDefault();
  if (byId("ask").ariaDisabled !== "true") ask();
});
byId("app").addEventListener("change", showNeeds);
byId("cancel").addEventListener("click", () => asking.abort("Cancelled."));
onKeyGiven(() => start().then(() => asking && byId("locked").hidden && ask()));
start();
