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

// Calls one of the service's routes. The key lasts as long as the tab, and is never a cookie.
async function call(route, body, signal) {
  const key = byId("token").value || sessionStorage.getItem("key") || "";
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${key}` };
  let response;
  try {
    response = await fetch(route, { method: body ? "POST" : "GET", headers, body: body && JSON.stringify(body), signal });
  } catch (error) {
    throw signal?.aborted ? error : new Error("The service does not answer. Check that it still runs, and try again.");
  }
  if (response.status === 204) return null;
  const content = await response.json().catch(() => ({ error: { message: `The reply had status ${response.status}.` } }));
  if (response.ok) return content;
  if (content.error.code === "invalid_api_key" && content.error.message.includes("LLM_UQ_")) byId("locked").hidden = false;
  throw Object.assign(new Error(content.error.message), { status: response.status, code: content.error.code });
}

function onKeyGiven(retry) {
  byId("locked").addEventListener("submit", (submitted) => {
    submitted.preventDefault();
    sessionStorage.setItem("key", byId("token").value);
    byId("locked").hidden = true;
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
  for (const link of document.querySelectorAll("a[href^='/review'], a[href^='/dashboard']")) link.search = query;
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
  messages.forEach(({ role }, index) => show(role, texts[index]));
  for (const passage of context) if (!texts.some((text) => text.includes(passage))) show("Context", passage);
}
