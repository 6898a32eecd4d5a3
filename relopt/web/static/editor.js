// The form of one kind of problem, drawn from the layout that the server derives from its schema.
import { byId, element, options } from "./dom.js";

const ROWS_AT_ONCE = 300;
const label = (key) => key.replace("goal.", "").replace("end_to_end.", "end-to-end ").replaceAll("_", " ");
const PART_TABLES = ["modules", "interactions"];
const HINTS = { map: "a, b  or  a = 2, b = 1", list: "a, b" };

export function drawEditor(layout, form, { changed, pasted }) {
  const field = (spec) => {
    const common = { "data-at": JSON.stringify([spec.key]), title: spec.help ?? "" };
    const input = spec.choices.length
      ? element("select", common, ...options(spec.choices, spec.default ? `${spec.default} (default)` : "choose…"))
      : element("input", { ...common, placeholder: spec.default ?? "" });
    input.value = form.fields[spec.key] ?? "";
    input.addEventListener("input", () => {
      form.fields[spec.key] = input.value;
      if (spec.key === "extra_columns") drawTables();
      changed();
    });
    return element("label", { className: spec.key.includes(".") ? "" : "wide" }, label(spec.key), input);
  };
  const tables = element("div");
  const own = (key) => ({ key, title: key, shape: "own" });
  function drawTables() {
    const stated = Object.entries(layout.tables).map(([name, columns]) => {
      const rows = (form.tables[name] ??= []);
      const known = new Set(columns.map((spec) => spec.key));
      // A column that is no longer declared stays in sight for as long as a cell of it is filled.
      const filled = rows.flatMap((row) => Object.keys(row).filter((key) => row[key].trim()));
      const further = PART_TABLES.includes(name) ? new Set([...namesIn(form.fields.extra_columns ?? ""), ...filled]) : [];
      const extra = [...further].filter((key) => !known.has(key)).map(own);
      return table(name, [columns[0], ...extra, ...columns.slice(1)], rows, changed, pasted, layout.table_help[name]);
    });
    const ofParameters = Object.entries(form.tables)
      .filter(([name]) => name.startsWith("parameters."))
      .map(([name, rows]) => table(name, [...new Set(rows.flatMap(Object.keys))].map(own), rows, changed, pasted));
    tables.replaceChildren(...stated, ...ofParameters);
  }
  drawTables();
  const goal = [element("h2", {}, "goal"), element("div", { className: "fields", "data-at": '["goal"]' }, ...layout.goal.map(field))];
  byId("editor").replaceChildren(
    element("div", { className: "fields" }, ...layout.fields.map(field)),
    ...(layout.goal.length ? goal : []),
    tables,
  );
}

// As the server reads a list: names between commas, or in quotes and brackets.
function namesIn(text) {
  if (!text.trim().startsWith("[")) return text.split(/[,;]/).map((name) => name.trim()).filter(Boolean);
  try {
    return JSON.parse(text).map(String);
  } catch {
    return [];
  }
}

function table(name, columns, rows, changed, pasted, help) {
  const body = element("tbody");
  const head = columns.map((spec) =>
    element("th", { scope: "col", title: spec.help ?? "", className: spec.required ? "" : "optional" }, spec.title ?? label(spec.key)),
  );
  const grid = element("div", { className: "scroll" }, element("table", {}, element("thead", {}, element("tr", {}, ...head)), body));
  const more = element("button", { type: "button", className: "add", onclick: () => draw(body.rows.length + ROWS_AT_ONCE) });
  const focus = (row, column) => body.rows[row]?.cells[column].firstChild.focus();

  function draw(count = Math.max(body.rows.length + 1, ROWS_AT_ONCE)) {
    body.replaceChildren(...rows.slice(0, count).map(line));
    grid.hidden = !rows.length;
    more.hidden = rows.length <= count;
    more.textContent = `Show more of the ${rows.length} rows`;
  }

  function line(row, number) {
    const cells = columns.map((spec, column) => {
      const input = element("input", {
        value: row[spec.key] ?? "",
        size: 1,
        placeholder: spec.default ?? (spec.required ? HINTS[spec.shape] : "") ?? "",
        "aria-label": `${name} ${number + 1} ${label(spec.key)}`,
        "data-at": JSON.stringify([name, number, spec.key]),
        oninput: () => {
          row[spec.key] = input.value;
          changed();
        },
        onkeydown: (event) => {
          const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
          if (step) focus(number + step, column);
        },
        onpaste: (event) => paste(event, number, column),
      });
      return element("td", { className: spec.shape }, input);
    });
    const remove = () => {
      rows.splice(number, 1);
      draw();
      changed();
      rows.length ? focus(Math.min(number, rows.length - 1), 0) : add.focus();
    };
    const button = element("button", { type: "button", "aria-label": `Remove row ${number + 1} of ${name}`, onclick: remove }, "×");
    return element("tr", { "data-at": JSON.stringify([name, number]) }, ...cells, element("td", {}, button));
  }

  // Several cells at once go to the server, which reads them as it does a file.
  function paste(event, number, column) {
    const text = event.clipboardData.getData("text").replace(/[\r\n]+$/, "");
    if (!/[\t\r\n]/.test(text)) return;
    event.preventDefault();
    const request = { table: name, columns: columns.map(({ key, shape }) => ({ key, shape })), first: column, text };
    pasted(request, (found) => {
      const said = place(found, number);
      draw();
      focus(Math.min(number, rows.length - 1), column);
      return said;
    });
  }

  // Rows that bring their own names keep nothing of those that they replace. Other cells go into the rows that are there.
  function place(found, number) {
    const count = `${found.rows.length} ${found.rows.length === 1 ? "row" : "rows"}`;
    if (!found.whole_rows) {
      found.rows.forEach((cells, offset) => Object.assign((rows[number + offset] ??= {}), cells));
      return `Pasted into ${count} of ${name}.`;
    }
    const isTable = number === 0 || (found.has_headings && Object.values(rows[number] ?? {}).some(Boolean));
    rows.splice(isTable ? 0 : number, isTable ? rows.length : found.rows.length);
    const later = rows.splice(isTable ? 0 : number);
    for (const row of [...found.rows, ...later]) rows.push(row);
    return isTable ? `Replaced ${name} with the ${count} pasted.` : `Pasted ${count} over ${name}, from row ${number + 1}.`;
  }

  const append = () => {
    rows.push({});
    draw(rows.length);
    changed();
    focus(rows.length - 1, 0);
  };
  const add = element("button", { type: "button", className: "add", "aria-label": `Add a row to ${name}`, onclick: append }, "Add a row");
  draw();
  const note = help ? [element("p", { className: "optional help" }, `${help}.`)] : [];
  const section = element("section", { "data-at": JSON.stringify([name]) }, element("h2", {}, name), ...note, grid, add, " ", more);
  section.reveal = (row) => row >= body.rows.length && draw(row + 1);
  return section;
}

export function clearError() {
  byId("error")?.remove();
  for (const input of document.querySelectorAll("[aria-invalid]")) {
    input.removeAttribute("aria-invalid");
    input.removeAttribute("aria-describedby");
  }
}

// Marks the field at fault, or the nearest thing to it. Returns whether there was one.
export function showError(at, message) {
  clearError();
  const find = (place) => document.querySelector(`[data-at="${CSS.escape(JSON.stringify(place))}"]`);
  find(at.slice(0, 1))?.reveal?.(at[1]);
  const missing = message.match(/^'(\w+)' is missing/)?.[1];
  const places = [at[0] === "goal" ? [`goal.${missing}`] : [...at, missing], at, at.slice(0, 2), at.slice(0, 1)];
  const target = places.map(find).find(Boolean);
  if (!target) return false;
  const note = element("p", { id: "error", className: "error", role: "alert" }, message[0].toUpperCase() + message.slice(1));
  (target.closest(".scroll") ?? target.closest(".fields, .actions") ?? target.firstChild).after(note);
  const inputs = target.matches("input, select") ? [target] : target.matches("tr") ? [...target.querySelectorAll("input")] : [];
  for (const input of inputs) {
    input.setAttribute("aria-invalid", "true");
    input.setAttribute("aria-describedby", "error");
  }
  (inputs[0] ?? target.querySelector("input, select, button"))?.focus();
  note.scrollIntoView({ block: "nearest" });
  return true;
}
