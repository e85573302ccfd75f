const data = JSON.parse(byId("data").textContent);
const { names, periods, places, portfolios, series } = data;
const unlabelled = { text: "", percent: false };
const markers = [];

function lines(key, label, height) {
  const across = { ...axis([0, periods.length - 1], unlabelled, { whole: true, margin: 0 }), textOf: (tick) => periods[tick] };
  const { svg, x, y } = chart(byId(key), 680, height, across, axis(series.flatMap((one) => one[key]), label));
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

function drawDates() {
  const bars = axis([0.5, places.length + 0.5], unlabelled, { whole: true, margin: 0 });
  const across = { ...bars, textOf: (tick) => periods[places[tick - 1]] };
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
lines("wealth", { text: "Wealth", percent: false }, 360);
legend(byId("wealth"), series.map((one, i) => [one.name, COLOURS[i]]));
lines("drawdown", { text: "Drawdown", percent: true }, 220);
drawDates();
byId("choice").max = places.length - 1;
byId("choice").addEventListener("input", (event) => choose(Number(event.target.value)));
choose(places.length - 1);
