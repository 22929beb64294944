"use strict";
// The model's and the users' text reaches a page through textContent only.
const byId = (id) => document.getElementById(id);
const percent = (share) => `${(100 * share).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
const count = (number, thing) => `${number.toLocaleString("en")} ${number === 1 ? thing : thing.replace(/y$/, "ie") + "s"}`;

function add(parent, tag, text = "", className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  if (className) child.className = className;
  return child;
}

function say(text) {
  [byId("status").textContent, byId("status").hidden] = [text, !text];
}

function folded(parent, label) {
  const details = add(parent, "details");
  add(details, "summary", label);
  return details;
}

const moment = (date) => new Date(date).toLocaleString();
const post = (route, body = {}) => call(route, { body });

function lock(message) {
  sessionStorage.removeItem("key");
  [byId("locked").hidden, byId("out").hidden, byId("token").value] = [false, true, ""];
  return Object.assign(new Error(message), { code: "locked" });
}

// Calls one of the service's routes. The key lasts as long as the tab, and is never a cookie.
async function call(route, { body, signal, method = body ? "POST" : "GET", headers = {} } = {}) {
  const key = sessionStorage.getItem("key") ?? "";
  if (/[^ -~]/.test(key)) throw lock("That key is wrong: it has a character that no key can have. Type it again.");
  headers = { ...headers, "Content-Type": "application/json", Authorization: `Bearer ${key}` };
  let response;
  try {
    response = await fetch(route, { method, headers, body: body && JSON.stringify(body), signal });
  } catch (error) {
    throw signal?.aborted ? error : new Error("The service does not answer. Check that it still runs, and try again.");
  }
  if (response.status === 204) return null;
  const content = await response.json().catch(() => ({ error: { message: `The reply had status ${response.status}.` } }));
  if (response.ok) return content;
  const { code, type, message = `The reply had status ${response.status}.` } = content.error ?? {};
  if (code === "invalid_api_key" && message.includes("LLM_UQ_")) {
    throw lock(`${key ? "That key is wrong. " : ""}Type the service's ${message.match(/LLM_UQ_\w+/)[0]} above.`);
  }
  throw Object.assign(new Error(message), { status: response.status, code, type });
}

function onKeyGiven(retry) {
  byId("out").hidden = !sessionStorage.getItem("key");
  byId("out").addEventListener("click", () => {
    sessionStorage.clear();
    location.reload();
  });
  byId("locked").addEventListener("submit", (submitted) => {
    submitted.preventDefault();
    sessionStorage.setItem("key", byId("token").value.trim());
    [byId("locked").hidden, byId("out").hidden] = [true, false];
    retry();
  });
}

const byTraffic = (apps) => Object.keys(apps).sort((a, b) => (apps[b].exchanges ?? 0) - (apps[a].exchanges ?? 0));

// Fills the choice of application. The address keeps it, so that a reload and the other pages do too.
function offerApps(names) {
  const chosen = byId("app").value || new URLSearchParams(location.search).get("app");
  byId("app").replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  byId("app").parentElement.hidden = names.length < 2;
  const query = names.length ? `?${new URLSearchParams({ app: byId("app").value })}` : "";
  history.replaceState(null, "", location.pathname + query);
  for (const link of document.querySelectorAll("nav a")) link.search = query;
}

function showChat(parent, { messages, context }) {
  const texts = messages.map(({ content, tool_calls }) => [
    ...(Array.isArray(content) ? content.map((part) => part.text ?? `[${part.type}]`) : [content ?? ""]),
    ...(tool_calls ?? []).map((each) => JSON.stringify(each.function ?? each)),
  ].join("\n"));
  const show = (heading, text) => {
    add(parent, "h3", heading);
    Object.assign(add(parent, "p", text, "message"), { dir: "auto" });
  };
  messages.forEach(({ role }, index) => {
    const isLongPrompt = ["system", "developer"].includes(role) && texts[index].length > 200;
    if (isLongPrompt) add(folded(parent, `The ${role} prompt`), "p", texts[index], "message").dir = "auto";
    else show(role, texts[index]);
  });
  for (const passage of context) if (!texts.some((text) => text.includes(passage))) show("Context", passage);
}
