const data = JSON.parse(byId("data").textContent);
const { names, periods, places, portfolios, series } = data;
const unlabelled = { text: "", percent: false };
const markers = [];

// Ticked at round months or years if there are any. `placeOf` turns the number of a period into a place on the axis.
function dateAxis(plain, placeOf) {
  const texts = new Map(data.date_ticks.map(([period, text]) => [placeOf(period), text]));
  return texts.size ? { ...plain, ticks: [...texts.keys()], textOf: (tick) => texts.get(tick) } : plain;
}

// A wealth of zero has no logarithm, and is drawn at the foot of the chart.
function verticalScale(values, label, logTicks) {
  if (!logTicks.length) return { up: axis(values, label), scaled: (value) => value };
  const plain = axis(values.filter((value) => value > 0).map(Math.log10), { ...label, text: `${label.text} (log scale)` });
  const up = { ...plain, ticks: logTicks.map(Math.log10), textOf: (tick) => formatted(10 ** tick, false) };
  return { up, scaled: (value) => Math.max(Math.log10(value), up.low) };
}

function lines(key, label, height, logTicks = []) {
  const byRow = { ...axis([0, periods.length - 1], unlabelled, { whole: true, margin: 0 }), textOf: (tick) => periods[tick] };
  const { up, scaled } = verticalScale(series.flatMap((one) => one[key]), label, logTicks);
  const { svg, x, y: yOfScaled } = chart(byId(key), 680, height, dateAxis(byRow, (period) => period), up);
  const y = (value) => yOfScaled(scaled(value));
  [...series.entries()].reverse().forEach(([i, one]) => {
    const points = one[key].map((value, period) => `${x(period)},${y(value)}`).join(" ");
    shape(svg, "polyline", { points, fill: "none", stroke: COLOURS[i], "stroke-width": 1.4 });
  });
  const ring = shape(svg, "circle", { r: 5, class: "marker" });
  markers.push((row) => {
    ring.setAttribute("cx", x(places[row]));
    ring.setAttribute("cy", y(series[0][key][places[row]]));
  });
}

// Each bar spans the periods for which its portfolio was held.
function placeAmongBars(period) {
  const bar = places.findLastIndex((place) => place <= period);
  return bar + 0.5 + (period - places[bar]) / ((places[bar + 1] ?? periods.length - 1) - places[bar]);
}

function drawDates() {
  const bars = axis([0.5, places.length + 0.5], unlabelled, { whole: true, margin: 0 });
  const across = dateAxis({ ...bars, textOf: (tick) => periods[places[tick - 1]] }, placeAmongBars);
  markers.push(composition(byId("composition"), across, names, portfolios, choose));
  const up = axis([0, 1, ...data.turnover], { text: "Turnover", percent: true }, { margin: 0 });
  const parts = data.turnover.map((turnover, row) => [data.infeasible[row] ? [up.high, COLOURS[12], data.infeasible[row]] : [turnover, COLOURS[0], percent(turnover)]]);
  markers.push(stacks(byId("turnover"), 1140, 170, across, up, parts, choose));
}

function choose(row) {
  const { assets, weights } = portfolios[row];
  byId("choice").value = row;
  byId("chosen").textContent = `Holdings from ${periods[places[row]]}`;
  byId("trade").textContent = data.infeasible[row] ? `No portfolio was chosen. ${data.infeasible[row]}` : `Turnover was ${percent(data.turnover[row])}.`;
  markers.forEach((move) => move(row));
  fill(byId("holdings"), ["Asset", "Weight"], assets.map((asset, i) => [
    names[asset], { text: percent(weights[i]), share: Math.min(1, Math.abs(weights[i] / weights[0])) },
  ]));
}

byId("lead").textContent = data.lead;
listNotes(data);
fill(byId("figures"), data.figures.headings, data.figures.rows);
lines("wealth", { text: "Wealth", percent: false }, 360, data.log_ticks);
legend(byId("wealth"), series.map((one, i) => [one.name, COLOURS[i]]));
lines("drawdown", { text: "Drawdown", percent: true }, 220);
drawDates();
byId("choice").max = places.length - 1;
byId("choice").addEventListener("input", (event) => choose(Number(event.target.value)));
choose(places.length - 1);
