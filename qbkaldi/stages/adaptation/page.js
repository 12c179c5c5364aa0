"use strict";
const report = JSON.parse(document.getElementById("data").textContent);
const PAGE = 15, MOST_LISTED = 100, MOST_BARS = 10, FIRST_DOUBTFUL = 8;
const OUTCOMES = { worse: "got worse", unadapted: "not adapted", unmeasured: "not measured", better: "better" };
const $ = (selector) => document.querySelector(selector);
const count = (number) => number.toLocaleString("en");
const signed = (gain) => (gain === null ? "\u2013" : (gain > 0 ? "+" : "") + gain.toFixed(2));
const percent = (share) => (share === null ? "\u2013" : `${(100 * share).toFixed(1)}%`);
const points = (change) => (change === null ? "\u2013" : `${change >= 0 ? "+" : ""}${change.toFixed(1)}`);
for (const s of report.speakers) s.change = s.right_phone_adapted === null ? null : 100 * (s.right_phone_adapted - s.right_phone_unadapted);
const hasWarnings = (s) => s.doubtful + s.skipped.length + s.fallbacks.length + Object.keys(s.unknown_words).length > 0;

// Strings become text nodes, so nothing from the report is ever read as markup.
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const element = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const shape = (tag, attributes, ...children) =>
  filled(document.createElementNS($("#plot").namespaceURI, tag), attributes, children);
const button = (text, onclick) => Object.assign(element("button", {}, text), { onclick });

function capped(items, most = MOST_LISTED) {
  return items.length > most ? [...items.slice(0, most), `and ${count(items.length - most)} more in report.json`] : items;
}
const list = (items) => element("ul", {}, ...capped(items).map((item) => element("li", {}, item)));

function anyValue(value) {
  if (value === null || typeof value !== "object") return String(value);
  if (value instanceof Node) return value;
  if (Array.isArray(value)) return value.every((v) => typeof v !== "object") ? capped(value).join(", ") : list(value.map(anyValue));
  const rows = Object.entries(value).map(([key, v]) => [element("dt", {}, key), element("dd", {}, anyValue(v))]);
  return element("dl", {}, ...rows.flat());
}

// The values of (key, value) pairs by key, the most frequent key first.
function grouped(pairs) {
  const groups = new Map();
  for (const [key, value] of pairs) (groups.get(key) ?? groups.set(key, []).get(key)).push(value);
  return [...groups].sort((a, b) => b[1].length - a[1].length);
}

function linearAxis(low, high, most) {
  const rough = (high - low || 1) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step), n = Math.max(Math.ceil(high / step) - first, 1);
  const ticks = Array.from({ length: n + 1 }, (_, i) => Number(((first + i) * step).toPrecision(10)));
  return { ticks, place: (value) => (value - ticks[0]) / (n * step) };
}

function logAxis(low, high) {
  const first = Math.floor(Math.log10(low)), n = Math.ceil(Math.log10(high)) - first;
  const ticks = Array.from({ length: n + 1 }, (_, i) => Number(`1e${first + i}`));
  return { ticks, place: (value) => (Math.log10(value) - first) / n };
}

function drawPlot() {
  const measured = report.speakers.filter((s) => s.outcome === "better" || s.outcome === "worse");
  $("#gains").hidden = !measured.length;
  if (!measured.length) return;
  const extent = (key) => measured.reduce(([a, b], s) => [Math.min(a, s[key]), Math.max(b, s[key])], [Infinity, -Infinity]);
  const [shortest, longest] = extent("total_seconds"), [lowest, highest] = extent("change");
  const { width, height } = $("#plot").getBoundingClientRect(), left = 68, right = width - 20, top = 10, bottom = height - 42;
  const across = longest > 30 * shortest ? logAxis(shortest, longest) : linearAxis(0, longest, width / 110);
  const up = linearAxis(Math.min(lowest, 0), Math.max(highest, 0), 7);
  const x = (value) => left + across.place(value) * (right - left), y = (value) => bottom - up.place(value) * (bottom - top);
  const label = (text, at, anchor = "middle") => shape("text", { "text-anchor": anchor, transform: at }, text);
  $("#plot").replaceChildren(
    ...across.ticks.flatMap((tick) => [
      shape("line", { x1: x(tick), x2: x(tick), y1: top, y2: bottom }),
      label(count(tick), `translate(${x(tick)} ${bottom + 16})`),
    ]),
    ...up.ticks.flatMap((tick) => [
      shape("line", { x1: left, x2: right, y1: y(tick), y2: y(tick), class: tick ? "" : "zero" }),
      label(tick > 0 ? `+${tick}` : `${tick}`, `translate(${left - 8} ${y(tick) + 4})`, "end"),
    ]),
    label("seconds of speech", `translate(${(left + right) / 2} ${height - 6})`),
    label("change, in percentage points", `translate(13 ${(top + bottom) / 2}) rotate(-90)`),
  );
  for (const s of measured) {
    const place = { cx: x(s.total_seconds), cy: y(s.change), r: measured.length > 500 ? 2 : 4.5, class: s.outcome };
    const tip = shape("title", {}, `${s.speaker}: ${percent(s.right_phone_unadapted)} to ${percent(s.right_phone_adapted)} with ${s.total_seconds.toFixed(1)} s`);
    $("#plot").append(Object.assign(shape("circle", place, tip), { onclick: () => goTo(s) }));
  }
}

// Each column has a title, what it sorts by and, if it is a number, how that is shown.
const COLUMNS = [
  ["Speaker", (s) => s.speaker],
  ["Outcome", (s) => Object.keys(OUTCOMES).indexOf(s.outcome)],
  ["Change", (s) => s.change, points],
  ["Unadapted", (s) => s.right_phone_unadapted, percent],
  ["Adapted", (s) => s.right_phone_adapted, percent],
  ["Seconds", (s) => s.total_seconds, (seconds) => seconds.toFixed(1)],
  ["Utterances", (s) => s.utterances, count],
  ["Doubtful", (s) => s.doubtful, count],
  ["Skipped", (s) => s.skipped.length, count],
  ["Fallbacks", (s) => s.fallbacks.length, count],
];
const view = { column: 1, direction: 1, first: 0, open: report.speakers.length === 1 ? report.speakers[0] : null };

function show(changes) {
  Object.assign(view, changes);
  drawTable();
}

function goTo(speaker) {
  $("#search").value = speaker.speaker;
  $("#filter").value = "all";
  show({ first: 0, open: speaker });
  $("#search").scrollIntoView({ block: "center" });
}

const passes = (s, filter) => filter === "all" || (filter === "warnings" ? hasWarnings(s) : s.outcome === filter);

function chosenSpeakers() {
  const text = $("#search").value.trim().toLowerCase(), filter = $("#filter").value, key = COLUMNS[view.column][1];
  const compare = (a, b) => (a > b) - (a < b), isExact = (s) => s.speaker.toLowerCase() === text;
  return report.speakers
    .filter((s) => passes(s, filter) && s.speaker.toLowerCase().includes(text))
    .sort((a, b) => isExact(b) - isExact(a) || view.direction * compare(key(a), key(b)) || a.change - b.change);
}

function detailsOf(s) {
  const pairs = (object, format) => capped(Object.entries(object).map(format)).join(", ");
  const facts = [
    ["Log-likelihood a frame, held out", s.gain_unseen !== null && signed(s.gain_unseen)],
    ["The same on speech already heard", s.gain_seen !== null && signed(s.gain_seen)],
    ["Fallbacks", s.fallbacks.length && list(s.fallbacks)],
    ["Skipped", s.skipped.length && list(s.skipped.map((skip) => `${skip.where}: ${skip.problem} ${skip.cure}`))],
    ["Words not in the lexicon", pairs(s.unknown_words, ([word, n]) => `${word} (${n})`)],
    ["Phones that moved most", pairs(s.moved_phones, ([phone, shift]) => `${phone} ${shift.toFixed(2)}`)],
  ];
  const all = [...facts.filter(([, value]) => value), ...Object.entries(s.details)];
  return all.length ? anyValue(Object.fromEntries(all)) : "Nothing more to report.";
}

function rowsOf(s) {
  const name = button(s.speaker, () => {
    show({ open: view.open === s ? null : s });
    [...document.querySelectorAll("#speakers td button")].find((b) => b.textContent === s.speaker).focus();
  });
  name.setAttribute("aria-expanded", view.open === s);
  const numbers = COLUMNS.slice(2).map(([, key, format]) => element("td", { class: "number" }, format(key(s))));
  const row = element("tr", {}, element("td", {}, name), element("td", { class: s.outcome }, OUTCOMES[s.outcome]), ...numbers);
  if (view.open !== s) return [row];
  return [row, element("tr", { class: "detail" }, element("td", { colspan: COLUMNS.length }, detailsOf(s)))];
}

function drawTable() {
  const chosen = chosenSpeakers(), shown = chosen.slice(view.first, view.first + PAGE), end = view.first + shown.length;
  document.querySelectorAll("#speakers th").forEach((cell, column) => {
    cell.setAttribute("aria-sort", column !== view.column ? "none" : view.direction > 0 ? "ascending" : "descending");
  });
  $("#speakers tbody").replaceChildren(...shown.flatMap(rowsOf));
  $("#range").textContent = shown.length ? `${count(view.first + 1)}\u2013${count(end)} of ${count(chosen.length)}` : "No speaker matches";
  $("#previous").disabled = view.first === 0;
  $("#next").disabled = end >= chosen.length;
}

function setUpTable() {
  const heads = COLUMNS.map(([title, , format], column) => {
    const sort = () => show({ column, direction: column === view.column ? -view.direction : 1, first: 0 });
    return element("th", { class: format ? "number" : "" }, button(title, sort));
  });
  $("#speakers thead").append(element("tr", {}, ...heads));
  for (const [value, title] of Object.entries({ all: "all speakers", ...OUTCOMES, warnings: "with warnings" })) {
    const n = report.speakers.filter((s) => passes(s, value)).length;
    if (n) $("#filter").append(element("option", { value }, `${title} (${count(n)})`));
  }
  $("#search").oninput = $("#filter").onchange = () => show({ first: 0 });
  $("#previous").onclick = () => show({ first: view.first - PAGE });
  $("#next").onclick = () => show({ first: view.first + PAGE });
  drawTable();
}

function drawDoubtful() {
  const total = report.speakers.reduce((sum, s) => sum + s.doubtful, 0), listed = report.doubtful;
  $("#doubtful").hidden = !listed.length;
  const fate = report.settings.check_fit === "act" ? "left out of adaptation" : "adapted on all the same";
  $("#fate").textContent = `${count(total)} ${total === 1 ? "was" : "were"} ${fate}.`;
  const cells = (tag, texts) =>
    element("tr", {}, ...texts.map((text, column) => element(tag, { class: column === 1 || column === 2 ? "number" : "" }, text)));
  const rows = listed.map(([name, seconds, fit, reason, words]) => cells("td", [name, seconds.toFixed(1), signed(fit), reason, words]));
  $("#doubtful thead").append(cells("th", ["Utterance", "Seconds", "Fit", "Reason", "Transcript"]));
  $("#doubtful tbody").append(...rows.slice(0, FIRST_DOUBTFUL));
  if (rows.length <= FIRST_DOUBTFUL) return;
  const more = button(rows.length < total ? `Show the worst ${count(rows.length)}` : `Show all ${count(total)}`, () => {
    $("#doubtful tbody").append(...rows);
    more.remove();
  });
  $("#doubtful").append(more);
}

// Messages that differ only in a number or a quoted word are one reason.
function drawProblems() {
  const reason = (text) => text.replace(/(?<=\s)(?<!--\S+\s)(?:'\S*'|"\S*"|\d[\d.e+]*(?=[\s;,]))/g, "\u2026");
  const pairs = report.speakers.flatMap((s) => [
    ...s.skipped.map((skip) => [`skipped: ${reason(skip.problem)} ${skip.cure}`, `${skip.where}: ${skip.problem}`]),
    ...s.fallbacks.map((text) => [`fell back: ${reason(text)}`, `${s.speaker}: ${text}`]),
    ...Object.entries(s.unknown_words).map(([word, n]) => ["not in the lexicon", `${s.speaker}: ${word} (${n})`]),
  ]);
  const groups = grouped(pairs).map(([title, lines]) =>
    element("details", {}, element("summary", {}, element("b", {}, count(lines.length)), ` ${title}`), list(lines)));
  $("#problems").append(...(groups.length ? capped(groups) : [element("p", { class: "muted" }, "There were none.")]));
}

// Rows are a name, a count of speakers, and any further cells.
function drawBars(section, titles, rows) {
  $(section).hidden = !rows.length;
  const number = (tag) => (text) => element(tag, { class: "number" }, text);
  const head = element("tr", {}, element("th", {}, titles[0]), element("td", {}), ...titles.slice(1).map(number("th")));
  const body = rows.slice(0, MOST_BARS).map(([name, n, ...rest]) => {
    const bar = element("div", { class: "bar", style: `width: ${(100 * n) / rows[0][1]}%` });
    return element("tr", {}, element("td", {}, name), element("td", {}, bar), ...[count(n), ...rest].map(number("td")));
  });
  $(section).append(element("table", {}, head, ...body));
}

function drawPhonesAndCohorts() {
  const mean = (values) => values.reduce((a, b) => a + b) / values.length;
  const phones = grouped(report.speakers.flatMap((s) => Object.entries(s.moved_phones)))
    .map(([phone, shifts]) => [phone, shifts.length, mean(shifts).toFixed(2)])
    .sort((a, b) => b[1] - a[1] || b[2] - a[2]);
  drawBars("#phones", ["Phone", "Speakers", "Shift"], phones);
  const members = report.speakers.flatMap((s) => [...new Set(Object.values(s.details.cohort ?? {}).flat())].map((name) => [name]));
  drawBars("#cohorts", ["Training speaker", "Speakers"], grouped(members).map(([name, uses]) => [name, uses.length]));
}

$("#notes").append(...report.notes.map((note) => element("li", {}, note)));
$("#settings").append(anyValue(Object.fromEntries(Object.entries(report.settings).map(([key, value]) => [`--${key.replaceAll("_", "-")}`, value]))));
$("#findings").append(...report.findings.map((text) => element("li", {}, text[0].toUpperCase() + text.slice(1))));
drawDoubtful();
setUpTable();
drawProblems();
drawPhonesAndCohorts();
drawPlot();
window.onresize = drawPlot;
