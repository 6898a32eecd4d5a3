import { byId, element, options } from "./dom.js";
import { clearError, drawEditor, showError } from "./editor.js";

const STORE = "relopt-1";
const blank = (kind) => ({ kind, fields: {}, tables: {} });
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const say = (text) => (byId("status").textContent = text);
const figure = (value) => (value == null ? "" : String(Number.isInteger(value) ? value : Number(value.toPrecision(6))));

async function call(path, request = {}) {
  const response = await fetch(`/api/${path}`, request).catch(() => {
    throw { message: "The server does not answer. Your work is kept here; start `relopt serve` again." };
  });
  if (!response.ok) throw await response.json().catch(() => ({ message: `The server failed (${response.status}).` }));
  return response;
}

const setup = await (await call("setup")).json();
// Each kind keeps its own form, so that looking at another loses nothing.
const state = { kind: "test-plan", forms: {}, formulation: "", solver: "", last: null, ...JSON.parse(localStorage.getItem(STORE) ?? "{}") };
const form = () => (state.forms[state.kind] ??= blank(state.kind));
const asPost = (body) => ({ method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) });
const posted = (more = {}) => asPost({ ...form(), formulation: state.formulation, solver: state.solver, ...more });
let running = null;
let showsDecision = false;
// Pastes and chosen files that are still being read. Nothing is solved or decided without them.
let reading = Promise.resolve();
const inTurn = (action) => (reading = reading.then(guarded(action)));

function keep() {
  try {
    localStorage.setItem(STORE, JSON.stringify(state));
  } catch {
    say("This problem is too large for the browser to keep. Download it before you reload.");
  }
}

function draw() {
  const layout = setup.kinds[state.kind];
  if (!layout.formulations.includes(state.formulation)) state.formulation = "";
  byId("formulation").replaceChildren(...options(layout.formulations, "automatic"));
  for (const id of ["kind", "formulation", "solver"]) byId(id).value = state[id];
  byId("campaign").hidden = !["test-plan", "life-test"].includes(state.kind);
  byId("pasted").placeholder = `name,${state.kind === "life-test" ? "time" : "tests"},failures`;
  byId("undo").hidden = !state.replaced;
  drawEditor(layout, form(), { changed: keep, pasted });
  keep();
}

function replaceForm(opened) {
  Object.assign(state, { kind: opened.kind, replaced: state.forms[opened.kind] });
  state.forms[opened.kind] = opened;
  say("");
  draw();
}

const guarded = (action) => async (event) => {
  event?.preventDefault();
  clearError();
  try {
    await action();
  } catch (error) {
    say(error.at && showError(error.at, error.message) ? "Correct the marked field." : error.message);
  }
};

function pasted(request, place) {
  inTurn(async () => {
    const found = await (await call("pastes", asPost(request))).json();
    state.replaced = structuredClone(form());
    byId("undo").hidden = false;
    say([place(found), ...found.warnings].join(" "));
    keep();
  });
}

function showBeside(now, before) {
  if (before?.kind !== now.kind) return byId("change").replaceChildren();
  const [earlier, later] = [before, now].map((answer) => new Map(answer.plan));
  const names = [...new Set([...later.keys(), ...earlier.keys()])];
  const row = (name, old, fresh) => {
    const change = old == null || fresh == null ? null : Math.abs(fresh - old) < 1e-6 * Math.abs(old) ? 0 : fresh - old;
    const cells = [name, figure(old), figure(fresh), (change > 0 ? "+" : "") + figure(change)];
    return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
  };
  const head = element("tr", {}, ...["", "last plan", "this plan", "change"].map((title) => element("th", { scope: "col" }, title)));
  const rows = [row("Objective", before.objective, now.objective), ...names.map((name) => row(name, earlier.get(name), later.get(name)))];
  byId("change").replaceChildren(element("h2", {}, "Beside the last plan"), element("div", { className: "scroll" }, element("table", {}, head, ...rows)));
}

function showAnswer(answer) {
  const isDecision = (showsDecision = !answer.plan);
  const files = ["report.html", "result.json", ...(isDecision ? ["summary.md"] : answer.verified && answer.plan.length ? ["plan.csv"] : [])];
  const links = files.map((file) => element("a", { href: `/api/solves/${answer.id}/${file}`, download: file }, file));
  byId("downloads").replaceChildren("Download: ", ...links);
  Object.assign(byId("report"), { src: links[0].href, hidden: false });
  byId("empty").hidden = true;
  say(isDecision ? answer.message : answer.verdict);
}

function setRunning(id) {
  running = id;
  byId("cancel").hidden = byId("progress").hidden = !id;
  byId("solve").setAttribute("aria-disabled", Boolean(id));
}

// Starts a solve or a decision, follows it, and shows its answer.
async function run(path, request, words, keepAnswer) {
  await reading;
  if (running || byId("error")) return;
  try {
    setRunning("starting");
    say(`${words.doing}…`);
    setRunning((await (await call(path, request())).json()).id);
    let answer;
    while ((answer = await (await call(`solves/${running}`)).json()).state === "running") {
      Object.assign(byId("progress"), { max: setup.time_limit, value: answer.seconds });
      say(`${words.doing}: ${Math.floor(answer.seconds)} s of at most ${setup.time_limit}.`);
      await pause(200);
    }
    if (answer.state !== "done") return say(answer.state === "cancelled" ? "Cancelled." : `${words.failed}: ${answer.note}`);
    answer.id = running;
    showAnswer(answer);
    keepAnswer(answer);
    byId("answer").scrollIntoView({ behavior: "smooth" });
  } finally {
    if (document.activeElement === byId("cancel")) byId("solve").focus();
    setRunning(null);
  }
}

function solve() {
  const kind = state.kind;
  return run("solves", posted, { doing: "Solving", failed: "Not solved" }, (answer) => {
    answer.kind = kind;
    showBeside(answer, state.last);
    if (answer.plan.length) state.last = answer;
    keep();
  });
}

const encoded = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () =>
      resolve({ chosenAs: file.name, modified: file.lastModified, content: reader.result.split("base64,").slice(1).at(-1) ?? "" });
    reader.onerror = () => reject({ message: `${file.name} cannot be read, or has changed. Choose the files again.` });
    reader.readAsDataURL(file);
  });

// Each choice of files adds to the last, since a decision is on all the results. Runners give every report one name, so
// a file of the same name never takes another's place.
const results = [];

function listResults() {
  results.sort((a, b) => a.chosenAs.localeCompare(b.chosenAs, "en", { numeric: true }));
  const item = (file) => {
    const remove = () => {
      results.splice(results.indexOf(file), 1);
      resultsChanged();
    };
    const button = element("button", { type: "button", "aria-label": `Remove ${file.name}`, onclick: remove }, "×");
    const note = file.name === file.chosenAs ? "" : ` Another ${file.chosenAs} was here, and both count. If this one replaces it, remove that.`;
    return element("li", {}, `${file.name} `, button, element("span", { className: "optional" }, note));
  };
  byId("chosen").replaceChildren(...results.map(item));
  return results.map(({ name, content }) => ({ name, content }));
}

// An earlier verdict must not stand beside results that it is not about.
function hideAnswer() {
  byId("report").hidden = true;
  for (const id of ["change", "downloads"]) byId(id).replaceChildren();
}

function resultsChanged(note = "") {
  if (showsDecision) hideAnswer();
  say(note);
  listResults();
}

async function addResults(files) {
  const again = [];
  for (const file of await Promise.all(files.map(encoded))) {
    const isThere = results.some((other) => ["chosenAs", "content", "modified"].every((key) => other[key] === file[key]));
    let name = file.chosenAs;
    for (let copy = 2; results.some((other) => other.name === name); copy++) name = file.chosenAs.replace(/(\.[^.]*)?$/, ` (${copy})$1`);
    isThere ? again.push(file.chosenAs) : results.push({ ...file, name });
  }
  resultsChanged(again.length ? `Already here, and counted once: ${again.join(", ")}.` : "");
}

function decide() {
  hideAnswer();
  const request = () => posted({ files: listResults(), table: byId("pasted").value });
  return run("decisions", request, { doing: "Deciding", failed: "No decision" }, () => {});
}

const fitReport = () => (byId("report").style.height = `${(byId("report").contentDocument?.body?.offsetHeight ?? 0) + 20}px`);
byId("report").onload = () => new ResizeObserver(fitReport).observe(byId("report").contentDocument.body);
byId("kind").append(...options(Object.keys(setup.kinds)));
byId("solver").append(...options(setup.solvers, "automatic"));
for (const kind of Object.keys(setup.kinds)) {
  const names = setup.examples.filter((example) => example.kind === kind).map((example) => example.name);
  byId("example").append(element("optgroup", { label: kind }, ...options(names)));
}
for (const id of ["kind", "formulation", "solver"]) {
  byId(id).onchange = () => {
    state[id] = byId(id).value;
    id === "kind" ? draw() : keep();
  };
}
const loadExample = async (name) => replaceForm(await (await call(`examples/${encodeURIComponent(name)}`)).json());
byId("load").onclick = guarded(() => (byId("example").value ? loadExample(byId("example").value) : byId("example").focus()));
byId("undo").onclick = guarded(() => replaceForm(state.replaced));
byId("open").onclick = () => byId("file").click();
byId("file").onchange = guarded(async () => {
  const [file] = byId("file").files;
  const body = await file.arrayBuffer();
  byId("file").value = "";
  replaceForm(await (await call("open", { method: "POST", body })).json());
  say(`Opened ${file.name}.`);
});
byId("save").onclick = guarded(async () => {
  const href = URL.createObjectURL(await (await call("problem", posted())).blob());
  element("a", { href, download: "problem.toml" }).click();
});
byId("problem").onsubmit = guarded(solve);
byId("decide").onclick = guarded(decide);
byId("results").onchange = () => {
  const files = [...byId("results").files];
  byId("results").value = "";
  inTurn(() => addResults(files));
};
byId("forget").onclick = () => {
  results.length = 0;
  byId("pasted").value = "";
  resultsChanged();
};
byId("cancel").onclick = guarded(() => running !== "starting" && call(`solves/${running}`, { method: "DELETE" }));

if (Object.keys(state.forms).length) draw();
else await loadExample("radar");
if (state.last) call(`solves/${state.last.id}`).then(() => showAnswer(state.last), () => {});
