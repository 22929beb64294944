"use strict";
// Users' text reaches the page through textContent only.
const PAGE = 50;
const LONGEST_ROW = 300;
const CONFIDENT_SHARE = 1 / 3;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const questions = data.rows.map(
  ([cell, id, text, references, [answer, working], correct, scores, groups, clustered, pieces, seconds, fields, verdict, why, context, judges]) =>
    ({ cell, id, text, references, answer, working, correct, scores, groups, clustered, pieces, seconds, fields, verdict, why, context, judges }));
let matches = [];

function add(parent, tag, text = "", className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  if (className) child.className = className;
  return child;
}

function brief(text, length) {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

function fitTables() {
  for (const holder of document.querySelectorAll(".exhibit")) {
    holder.classList.remove("cards");
    holder.classList.toggle("cards", holder.scrollWidth > holder.clientWidth);
  }
}

// Search ignores letter case, accents and the shape of an apostrophe.
function folded(text) {
  return text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").replace(/[‘’]/g, "'").toLowerCase();
}

function searchable(question) {
  const samples = [...question.groups, ...question.seconds.map(([, group]) => group)].flat().flatMap(([text, , whole]) => [text, whole]);
  return question.words ??=
    folded([question.id, question.text, question.answer, question.working, ...question.references, ...samples].join("\n"));
}

// Scores have another scale for each model and set, so each cell has its own limit.
function confidentLimits(score) {
  const values = data.names.cells.map(() => []);
  for (const question of questions) {
    if (question.scores[score] !== null) values[question.cell].push(question.scores[score]);
  }
  return values.map((each) => each.sort((a, b) => a - b)[Math.floor((each.length - 1) * CONFIDENT_SHARE)]);
}

function select() {
  const [search, cell, filter] = ["search", "cell", "filter"].map((id) => folded(byId(id).value.trim()));
  const [score, order] = ["score", "order"].map((id) => Number(byId(id).value));
  const limits = filter === "confident" ? confidentLimits(score) : [];
  const passes = {
    all: () => true,
    right: (q) => q.correct === 1,
    wrong: (q) => q.correct === 0,
    unjudged: (q) => q.correct === null,
    doubted: (q) => q.pieces?.some((piece) => piece[1] === true) || q.fields.some((field) => field[2]),
    confident: (q) => q.correct === 0 && q.scores[score] !== null && q.scores[score] <= limits[q.cell],
  }[filter];
  const words = search.split(/\s+/).filter(Boolean);
  matches = questions.filter(
    (q) => (cell === "" || q.cell === Number(cell)) && passes(q) && words.every((word) => searchable(q).includes(word)));
  if (order) {
    matches.sort(({ scores: { [score]: a } }, { scores: { [score]: b } }) =>
      (a === null) - (b === null) || order * (a - b));
  }
  byId("count").textContent =
    `${matches.length.toLocaleString("en")} of ${questions.length.toLocaleString("en")} questions. ` +
    (filter === "confident" ? "Confident: in the most certain third of its model and set, ties included." : "Open one to see its samples.");
  byId("list").replaceChildren();
  showMore();
}

function showMore() {
  const list = byId("list");
  for (const question of matches.slice(list.children.length, list.children.length + PAGE)) {
    const item = add(list, "details");
    const summary = add(item, "summary");
    const [label, look] = [["incorrect", "wrong"], ["correct", "right"]][question.correct] ?? [question.verdict ?? "no label", ""];
    add(summary, "span", label, `badge ${look}`);
    add(summary, "span", brief(question.text, LONGEST_ROW), "asked").dir = "auto";
    add(summary, "span", question.scores[byId("score").value]?.toFixed(3) ?? "–", "value");
    for (const [name, text] of [["Model and set", data.names.cells.length > 1 ? data.names.cells[question.cell] : ""], ["Answer", question.answer || "(empty)"],
      ["Second opinion", question.seconds.map(([, [[commonest]]]) => commonest || "(empty)").join(" · ")],
      ["Reference", question.references.join(" · ")]]) {
      if (!text) continue;
      const line = add(summary, "span", "", "said");
      add(line, "b", `${name}: `);
      add(line, "bdi", brief(text, 160));
    }
    summary.addEventListener("click", () => showDetail(item, question, label), { once: true });
  }
  byId("more").hidden = list.children.length >= matches.length;
}

function addWorking(parent, working, label) {
  if (!working) return;
  const fold = add(parent, "details", "", "working");
  add(fold, "summary", label);
  add(fold, "p", working);
}

function showSentences(parent, beside, pieces) {
  const text = add(parent, "p");
  text.dir = "auto";
  const doubts = add(beside, "ol", "", "doubts");
  beside.prepend(add(beside, "h3", pieces.some((piece) => piece[1] === true) ? "Doubtful sentences" : ""), doubts);
  for (const piece of pieces) {
    if (typeof piece === "string") {
      text.append(piece);
      continue;
    }
    const [sentence, doubtful, correct, figures, evidence] = piece;
    add(text, doubtful ? "mark" : "span", sentence).title = figures;
    if (doubtful) {
      const doubt = add(doubts, "li", figures);
      add(text, "sup", `${doubts.children.length}?`);
      if (evidence.context) add(doubt, "p", `The context: ${evidence.context}`);
      if (evidence.sample) add(doubt, "p", `A sample: ${evidence.sample}`);
      if (evidence.second) add(doubt, "p", `The second model: ${evidence.second}`);
    }
    if (correct === false) add(text, "span", "wrong", "badge wrong");
  }
  add(parent, "p", "Underlined and numbered: a score above 0.5. A “wrong” comes from the labels.", "note");
}

function showFields(parent, fields) {
  const table = add(parent, "table", "", "fields");
  const hasSecond = fields.some((field) => field[6]);
  const header = add(table, "tr");
  for (const name of ["Field", "Value", "Samples instead", ...hasSecond ? ["Second model instead"] : [], "Scores"]) add(header, "th", name);
  for (const [path, value, doubtful, correct, figures, rivals, second] of fields) {
    const row = add(table, "tr");
    add(row, "td", path || "(the whole)");
    const said = add(row, "td");
    add(said, doubtful ? "mark" : "span", value);
    if (correct === false) add(said, "span", "wrong", "badge wrong");
    for (const text of [rivals, ...hasSecond ? [second] : []]) add(row, "td", text);
    add(row, "td", figures, "note");
  }
}

function showSamples(parent, heading, groups, question, look = "") {
  const side = add(parent, "div", "", look);
  add(side, "h3", heading);
  for (const group of groups) {
    const cluster = add(side, "div", "", "cluster");
    for (const [text, count, working] of group) {
      add(cluster, "p", `${count} × ${text || "(empty)"}`);
      addWorking(cluster, working, question.pieces || question.fields.length ? "In full" : count > 1 ? "The working of one" : "Working");
    }
  }
}

function showDetail(item, question, label) {
  if (question.verdict) {
    const line = add(item, "p", "", "verdict");
    add(line, "b", `${question.verdict[0].toUpperCase()}${question.verdict.slice(1)}: `);
    line.append(question.why);
  }
  if (question.fields.length) showFields(item, question.fields);
  const detail = add(item, "div", "", "detail");
  const [first, second] = [add(detail, "div"), add(detail, "div")];
  const [samples, facts] = question.pieces ? [second, first] : [first, second];
  const sides = add(samples, "div", "", "sides");
  if (question.groups.length) {
    showSamples(sides, question.clustered ? "Samples, by meaning" : "Samples (not clustered)", question.groups, question);
  }
  for (const [name, group] of question.seconds) showSamples(sides, `Second model${name && `: ${name}`}`, [group], question, "second");
  if (question.text.length > LONGEST_ROW) {
    add(facts, "h3", "Question");
    add(facts, "p", question.text);
  }
  add(facts, "h3", `Best guess: ${label}`);
  if (question.pieces) {
    showSentences(facts, samples, question.pieces);
  } else {
    add(facts, "p", question.answer || "(empty)");
    addWorking(facts, question.working, question.fields.length ? "In full" : "Working");
  }
  addWorking(facts, question.context.join("\n\n"), "The whole context");
  for (const [name, rating, reply] of question.judges) {
    addWorking(facts, reply || "(empty)", `The reply of the judge ${name}: ${rating === null ? "no rating" : `rating ${rating}`}`);
  }
  add(facts, "h3", "References");
  add(facts, "p", question.references.join("\n") || "(none)");
  add(facts, "h3", "Scores");
  const scores = data.names.scores.map((name, i) => [name, question.scores[i]]).filter(([, value]) => value !== null);
  add(facts, "p", scores.map((pair) => pair.join("\u00a0")).join(" · ") || "(none)", "note");
  add(facts, "p", `${data.names.cells[question.cell]} · id ${question.id}`, "note");
}

data.names.cells.forEach((name, i) => byId("cell").add(new Option(name, i)));
data.names.scores.forEach((name, i) => {
  if (questions.some((question) => question.scores[i] !== null)) byId("score").add(new Option(name, i));
});
for (const id of ["search", "cell", "filter", "score", "order"]) byId(id).addEventListener("input", select);
byId("more").addEventListener("click", showMore);
addEventListener("resize", fitTables);
document.querySelector(".more")?.addEventListener("toggle", fitTables);
fitTables();
select();
// On going back, a browser puts the filters as they were only after this script has run.
addEventListener("pageshow", () => setTimeout(select));
