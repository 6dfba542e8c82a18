// Draws the day's charts with Plotly. All zoom together, and each has its values as a table.
const holder = document.getElementById("charts");
const source = document.getElementById("chart-data");
// On a touch screen, dragging must scroll the page.
const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
const HOUR_MS = 3600e3;
let day = {};
let drawn = "";
let zoomed = null;

// Times are the site's wall clock, which Plotly shows as they are. UTC stands in, so the browser's zone plays no part.
const asMs = (text) => Date.parse(`${text.replace(" ", "T").padEnd(16, "T00:00".slice(text.length - 10))}Z`);
const asText = (ms) => new Date(ms).toISOString().slice(0, 19).replace("T", " ");
const wholeDay = () => [asMs(day.edges[0]), asMs(day.edges.at(-1))];
const plots = () => [...holder.querySelectorAll(".plot")];

function plotted({ name, values, colour, shape, dash }) {
  const length = asMs(day.edges[1]) - asMs(day.edges[0]);
  // Such points lie in the middle of their steps, and are named by their starts.
  const byStep = { name, x: day.edges.slice(0, -1), y: values, xperiod: length, xperiod0: day.edges[0], xperiodalignment: "middle" };
  if (shape === "bars") return [{ ...byStep, type: "bar", marker: { color: colour } }];
  const trace = { type: "scatter", mode: "lines", name, legendgroup: name, line: { color: colour, dash, width: 2 } };
  if (shape === "line") return [{ ...trace, x: day.edges, y: values }];
  // Each step has a point at both of its ends, so that a missing one shows as a gap. Unseen points give the values.
  const x = values.flatMap((_, step) => day.edges.slice(step, step + 2));
  return [
    { ...trace, x, y: values.flatMap((value) => [value, value]), hoverinfo: "skip" },
    { ...trace, ...byStep, mode: "markers", marker: { color: colour, size: 0.1 }, showlegend: false },
  ];
}

function layout(chart) {
  const now = { type: "line", x0: day.now, x1: day.now, yref: "paper", y0: 0, y1: 1, line: { color: "#8a94a1", width: 1 } };
  const grid = { gridcolor: "#e9ecf0", zerolinecolor: "#b9c0c9", automargin: true, ticklabelstandoff: 5 };
  return {
    height: 200 + 8 * chart.traces.length,
    margin: { l: 44, r: 18, t: 4, b: 24 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
    xaxis: { ...grid, type: "date", range: (zoomed ?? wholeDay()).map(asText), tickformat: "%H:%M", hoverformat: "%H:%M", tickangle: 0 },
    yaxis: { ...grid, fixedrange: true, rangemode: "tozero", tickformat: ",~r", hoverformat: ",.5~r" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    showlegend: true,
    hovermode: "x unified",
    hoverlabel: { namelength: 40 },
    barmode: "relative",
    bargap: 0.04,
    shapes: [now],
    dragmode,
    uirevision: `${day.day} ${zoomed}`,
  };
}

function element(tag, parent, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function fillTable(table, chart) {
  const rows = day.edges.slice(0, Math.max(...chart.traces.map((trace) => trace.values.length)));
  table.replaceChildren();
  const head = element("tr", table);
  ["Time", ...chart.traces.map((trace) => trace.label)].forEach((name) => element("th", head, name));
  rows.forEach((edge, step) => {
    const row = element("tr", table);
    element("th", row, edge.slice(11));
    chart.traces.forEach(({ values }) => element("td", row, values[step]?.toLocaleString("en", { maximumFractionDigits: 4 })));
  });
}

function newFigure() {
  const figure = element("figure", holder);
  element("figcaption", figure);
  Object.assign(element("div", figure), { className: "plot" });
  const details = element("details", figure);
  element("summary", details, "Values");
  Object.assign(element("div", details), { className: "scroll", tabIndex: 0 });
  element("table", details.lastChild).className = "numbers";
  return figure;
}

function followZoom(plot) {
  plot.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) zoomTo([0, 1].map((end) => asMs(change[`xaxis.range[${end}]`])));
  });
  plot.on("plotly_doubleclick", () => zoomTo(null));
}

function draw() {
  const charts = day.charts ?? [];
  document.getElementById("zoom").hidden = !charts.length;
  document.getElementById("zone").textContent = charts.length ? `Times are in ${day.zone}.` : "";
  plots().slice(charts.length).forEach((plot) => (Plotly.purge(plot), plot.parentNode.remove()));
  charts.forEach((chart, index) => {
    const isNew = !holder.children[index];
    const figure = holder.children[index] ?? newFigure();
    const plot = figure.querySelector(".plot");
    figure.firstChild.textContent = `${chart.title}, ${chart.unit}`;
    fillTable(figure.querySelector("table"), chart);
    Plotly.react(plot, chart.traces.flatMap(plotted), layout(chart), { displayModeBar: false, responsive: true, doubleClick: false, showTips: false });
    if (isNew) followZoom(plot);
  });
}

function zoomTo(span) {
  const [first, last] = wholeDay();
  const length = span && Math.min(Math.max(span[1] - span[0], HOUR_MS), last - first);
  const start = span && Math.min(Math.max(span[0], first), last - length);
  zoomed = span && [start, start + length];
  draw();
}

document.getElementById("zoom").addEventListener("click", ({ target }) => {
  const [start, end] = zoomed ?? wholeDay();
  const quarter = (end - start) / 4;
  const now = asMs(day.now);
  const middle = !zoomed && start < now && now < end ? now : start + 2 * quarter;
  const spans = {
    in: [middle - quarter, middle + quarter],
    earlier: [start - 2 * quarter, end - 2 * quarter],
    later: [start + 2 * quarter, end + 2 * quarter],
    all: null,
  };
  if (target.dataset.zoom) zoomTo(spans[target.dataset.zoom]);
});

function update() {
  if (source.textContent === drawn) return;
  const before = day.day;
  drawn = source.textContent;
  day = JSON.parse(drawn);
  if (day.day !== before) zoomed = null;
  draw();
}

document.addEventListener("refreshed", update);
update();
