// Shows one reply's `uncertainty`: the verdict, the answer with its doubts, the samples and the scores.
function showAnswer(parent, text, doubts) {
  const answer = add(parent, "p", "", "answer");
  const letters = [...text];  // spans count characters, and not UTF-16 units
  let reached = 0;
  answer.dir = "auto";
  doubts.forEach(({ start, end }, index) => {
    if (start === null) return;
    answer.append(letters.slice(reached, start).join(""));
    if (start >= reached) add(answer, "mark", letters.slice(start, end).join(""));
    add(answer, "sup", `${index + 1}?`);
    reached = end;
  });
  answer.append(letters.slice(reached).join(""));
}

const LOOKS = { accepted: "good", consistent: "good", doubtful: "mixed", declined: "bad", unscored: "" };

function showVerdict(parent, found) {
  const box = add(parent, "div", "", `verdict ${LOOKS[found.verdict]}`);
  add(add(box, "p"), "b", found.verdict[0].toUpperCase() + found.verdict.slice(1));
  add(box, "p", found.why);
  if (found.covered === false) add(box, "p", `The calibration's promise does not cover this request. ${found.not_covered_because.join(" ")}`, "note");
  if (found.covered === null) add(box, "p", "A model can be consistent and still wrong. For the chance of that, serve with --calibration.", "note");
  if (found.empty?.second_opinion) add(box, "p", `No second opinion: ${found.empty.second_opinion}`, "note");
}

function showFields(parent, fields) {
  const shown = ({ missing, value }) => missing ? "(missing)" : JSON.stringify(value);
  const table = add(parent, "table", "", "fields");
  const header = add(table, "tr");
  for (const name of ["Field", "Value", "Said in its place"]) add(header, "th", name);
  for (const field of fields.filter((each) => each.doubtful || !each.missing)) {
    const row = add(table, "tr");
    add(row, "td", field.path || "(the whole)");
    add(add(row, "td"), field.doubtful ? "mark" : "span", shown(field));
    const rivals = (each, whose) => each.map((rival) => `${shown(rival)} in ${rival.count}${whose}`);
    const unfounded = field.scores.ungrounded > 0.5 ? ["The context does not have it."] : [];
    add(row, "td", [...rivals(field.rivals, ""), ...rivals(field.second_rivals, " of the second model's"), ...unfounded].join(", "));
  }
}

function showDoubts(parent, doubts) {
  add(parent, "h3", "Doubtful sentences");
  const list = add(parent, "ol");
  for (const sentence of doubts) {
    const item = add(list, "li", sentence.text);
    for (const [source, passage] of Object.entries(sentence.evidence)) {
      add(item, "p", `${{ context: "The context", sample: "A sample", second: "The second model" }[source]}: ${passage}`, "note");
    }
  }
}

function showSamples(parent, heading, groups, look) {
  if (!groups.length) return;
  const side = add(parent, "div", "", look);
  add(side, "h3", heading);
  for (const group of groups) {
    const cluster = add(side, "div", "", "cluster");
    for (const text of new Set(group)) add(cluster, "div", `${group.filter((each) => each === text).length} × ${text}`);
  }
}

function showUncertainty(parent, found, answer) {
  const doubts = (found.sentences ?? []).filter((sentence) => sentence.doubtful);
  showVerdict(parent, found);
  if (found.answer ?? answer) showAnswer(parent, found.answer ?? answer, doubts);
  if (!found.scored) return;
  if (found.first_answer != null) add(folded(parent, "The first answer, which the samples and scores are about"), "p", found.first_answer, "message");
  if (found.fields.length) showFields(parent, found.fields);
  if (doubts.length) showDoubts(parent, doubts);
  const samples = folded(parent, "The other answers");
  samples.open = found.second_samples.length > 0;
  const sides = add(samples, "div", "", "sides");
  const byText = (texts) => [...new Set(texts)].map((text) => texts.filter((each) => each === text)).sort((a, b) => b.length - a.length);
  // Long answers are grouped by how they open, which says little of the rest.
  const areGrouped = found.clusters.length > 0 && found.kind !== "long";
  showSamples(sides, areGrouped ? "Samples, by meaning" : "Samples", areGrouped ? found.clusters : byText(found.samples), "");
  showSamples(sides, `Second model: ${found.second_model}`, byText(found.second_samples), "second");
  const scores = add(folded(parent, "All scores (higher is less certain)"), "dl");
  for (const [key, value] of Object.entries(found.scores).filter(([, value]) => value !== null)) {
    add(scores, "dt", key);
    add(scores, "dd", value.toFixed(3));
  }
}
