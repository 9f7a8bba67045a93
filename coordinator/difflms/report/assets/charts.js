// What every chart has in common.

const MSD_SCALE = "Viridis";
const TOUCH = matchMedia("(hover: none)").matches;

function axis(title, more = {}) {
  return {
    title: { text: asTyped(title), standoff: 6 },
    gridcolor: ROLES.grid,
    zeroline: false,
    automargin: true,
    exponentformat: "none",
    ...more,
  };
}

function iterationAxis(end, more = {}, title = "Iteration") {
  return axis(title, { range: [0, end * 1.01], exponentformat: "SI", ...more });
}

function plot(chart, traces, layout, { tools = true } = {}) {
  const common = {
    font: { family: "system-ui, sans-serif", size: 11, color: ROLES.theory },
    margin: { l: 8, r: 16, t: 8, b: 40 },
    showlegend: false,
    hoverlabel: { bgcolor: "white", bordercolor: ROLES.event, align: "left", namelength: -1,
      font: { color: ROLES.theory } },
    // A finger on a chart should scroll the page.
    dragmode: TOUCH ? false : "zoom",
    // The reader's zoom survives live updates.
    uirevision: "kept",
  };
  const config = {
    responsive: true,
    displaylogo: false,
    typesetMath: false,
    // Listed, for plotly's own choice includes a button that uploads the chart.
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    showSendToCloud: false,
    displayModeBar: tools && !TOUCH ? "hover" : false,
  };
  // Plotly measures a chart when the window changes, but not when a neighbour comes or goes.
  const resized = chart.layout && chart.dataset.width !== String(chart.clientWidth);
  chart.dataset.width = chart.clientWidth;
  Plotly.react(chart, traces, { ...common, ...layout }, config);
  if (resized) Plotly.relayout(chart, { autosize: true });
}

function line({ x, y }, name, look, more = {}) {
  const mode = x.length > 1 ? "lines" : "markers";
  return { type: "scatter", mode, x, y, name: asTyped(name), line: look, ...more };
}

/** One closed outline for each stretch without a gap, so that no fill bridges one. */
function band({ x, low, high }, colour, more = {}) {
  const outline = { x: [], y: [] };
  let first = 0;
  for (let end = 0; end <= x.length; end++) {
    if (known(low[end]) && known(high[end])) continue;
    if (end > first) {
      outline.x.push(...x.slice(first, end), ...x.slice(first, end).reverse(), null);
      outline.y.push(...low.slice(first, end), ...high.slice(first, end).reverse(), null);
    }
    first = end + 1;
  }
  return { type: "scatter", mode: "none", fill: "toself", fillcolor: `${colour}38`,
    hoverinfo: "skip", name: "band", ...outline, ...more };
}

/** The least and greatest of the values, moved apart until they span `least`, then padded. */
function extent(values, least, padding = 0.05) {
  const numbers = values.filter(known);
  const low = numbers.reduce((a, b) => Math.min(a, b), numbers[0] ?? 0);
  const high = numbers.reduce((a, b) => Math.max(a, b), numbers[0] ?? 0);
  const half = Math.max(high - low, least) * (0.5 + padding);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function colourBar(title) {
  return {
    title: { text: title, side: "right" }, orientation: "h", y: 1.02, yanchor: "bottom", ypad: 4,
    len: 0.9, thickness: 8, outlinewidth: 0, nticks: 5, tickangle: 0,
  };
}
