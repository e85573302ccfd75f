"use strict";
// Small SVG charts and tables. Text only ever enters the page through textContent.

const COLOURS = ["#1f5fbf", "#d9730d", "#2a9d6f", "#c8384b", "#7a52b3", "#8c6d46", "#d062a8", "#1aa3b8",
  "#9aa31c", "#12356b", "#f0b45a", "#8fd1b4", "#ef9aa5", "#bda5e0"];
const GREY = "#b9c0ca";
const byId = (id) => document.getElementById(id);
const percent = (value) => `${(100 * value).toFixed(2)}%`;

function add(parent, tag, text = "") {
  const node = parent.appendChild(document.createElement(tag));
  node.textContent = text;
  return node;
}

function shape(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function formatted(value, percent, digits = 4) {
  if (value === null) return "unbounded";
  const shown = Number((percent ? 100 * value : value).toPrecision(digits));
  return `${shown}${percent ? "%" : ""}`;
}

function axis(values, label, { whole = false, margin = 0.04 } = {}) {
  let low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const pad = (high - low) * margin || (high === low ? Math.abs(high) * 0.1 || 1 : 0);
  low -= pad;
  high += pad;
  const rough = (high - low) / 7, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(power * [1, 2, 5, 10].find((m) => m * power >= rough), whole ? 1 : 0);
  const first = Math.ceil(low / step), count = Math.floor(high / step + 1e-9) - first + 1;
  return { low, high, label, ticks: Array.from({ length: count }, (_, i) => (first + i) * step) };
}

function chart(parent, width, height, across, up) {
  const holder = add(parent, "div");
  holder.innerHTML = "<svg></svg>";
  const svg = holder.firstChild, left = 66, right = width - 28, top = 8, bottom = height - 42;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.setAttribute("role", "img");
  svg.setAttribute("aria-label", `${up.label.text} against ${across.label.text}`);
  const x = (value) => left + ((value - across.low) / (across.high - across.low)) * (right - left);
  const y = (value) => bottom - ((value - up.low) / (up.high - up.low)) * (bottom - top);
  for (const tick of across.ticks) {
    shape(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: bottom });
    shape(svg, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, across.textOf?.(tick) ?? formatted(tick, across.label.percent, 6));
  }
  for (const tick of up.ticks) {
    shape(svg, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
    shape(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, up.textOf?.(tick) ?? formatted(tick, up.label.percent, 6));
  }
  shape(svg, "text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, across.label.text);
  shape(svg, "text", { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, up.label.text);
  return { svg, x, y };
}

// Each bar lists its [value, colour, tooltip] from zero outwards. Gives a function that frames one of them.
function stacks(parent, width, height, across, up, bars, choose) {
  const { svg, x, y } = chart(parent, width, height, across, up);
  const barWidth = x(1) - x(0);
  bars.forEach((parts, row) => {
    const column = shape(svg, "g", { class: "pick", "shape-rendering": "crispEdges" });
    column.addEventListener("click", () => choose(row));
    let above = 0, below = 0;
    for (const [value, colour, tooltip] of parts) {
      const top = value < 0 ? (below += value) - value : (above += value);
      const box = { x: x(row + 0.5), width: barWidth, y: y(top), height: y(0) - y(Math.abs(value)), fill: colour };
      shape(shape(column, "rect", box), "title", {}, tooltip);
    }
  });
  const frame = shape(svg, "rect", { class: "marker", width: barWidth, y: y(up.high), height: y(up.low) - y(up.high) });
  return (row) => frame.setAttribute("x", x(row + 0.5));
}

// A bar of weights for each portfolio, with short positions below zero.
function composition(parent, across, names, portfolios, choose) {
  const totals = names.map(() => 0), sum = (values) => values.reduce((a, b) => a + b, 0);
  portfolios.forEach(({ assets, weights }) => assets.forEach((asset, i) => (totals[asset] += Math.abs(weights[i]))));
  const held = [...totals.keys()].filter((asset) => totals[asset] > 0).sort((a, b) => totals[b] - totals[a]);
  const main = held.slice(0, COLOURS.length);
  const sides = (weights) => [sum(weights.filter((weight) => weight > 0)), sum(weights.filter((weight) => weight < 0))];
  const bars = portfolios.map(({ assets, weights }) => {
    const parts = main.map((asset, i) => [weights[assets.indexOf(asset)] ?? 0, COLOURS[i], names[asset]]);
    parts.push(...sides(weights.filter((_, i) => !main.includes(assets[i]))).map((value) => [value, GREY, "Others"]));
    return parts.filter(([value]) => value !== 0).map(([value, colour, name]) => [value, colour, `${name}: ${percent(value)}`]);
  });
  const up = axis([0, 1, ...portfolios.flatMap(({ weights }) => sides(weights))], { text: "Weight", percent: true }, { margin: 0 });
  const frame = stacks(parent, 1140, 300, across, up, bars, choose);
  const others = held.length > main.length ? [[`${held.length - main.length} others`, GREY]] : [];
  legend(parent, [...main.map((asset, i) => [names[asset], COLOURS[i]]), ...others]);
  return frame;
}

function legend(parent, entries) {
  const box = add(parent, "div");
  box.className = "legend";
  for (const [text, colour] of entries) {
    const item = add(box, "span");
    add(item, "i").style.background = colour;
    item.append(text);
  }
}

// A cell is text, or { text, share } for a bar.
function fill(table, headings, rows) {
  table.replaceChildren();
  if (headings) {
    const row = add(table, "tr");
    headings.forEach((text) => add(row, "th", text));
  }
  for (const cells of rows) {
    const row = add(table, "tr");
    for (const cell of cells) {
      const node = add(row, "td", cell.text ?? cell);
      if (cell.share !== undefined) {
        node.className = "bar";
        node.style.setProperty("--share", `${100 * cell.share}%`);
      }
    }
  }
}

function listNotes({ warnings, notes, constraints }) {
  warnings.forEach((note) => add(byId("warnings"), "li", note));
  notes.forEach((note) => add(byId("notes"), "li", note));
  constraints.forEach((line) => add(byId("constraints"), "li", line));
}
