// How each node fared over time, and the nodes' table.

// Through white at zero, between two colours that colour-blind readers can tell apart.
const EXCESS_SCALE =
  [[0, "#053061"], [0.25, "#4393c3"], [0.5, "#f7f7f7"], [0.75, "#d6604d"], [1, "#67001f"]];

const nodeListing = new Listing("#node-table", "nodes");

function nodeColumns(run) {
  return [
    column("Note", "note", word),
    column("MSD (dB)", "measured_db", fixed),
    column("Theory (dB)", "theory_db", fixed),
    column("Gap (dB)", "gap_db", signed),
    column("RMS error", "prediction_rmse", brief),
    column("R²", "r_squared", brief),
    column("Step size", "step_size", brief),
    column("Broadcasts", "broadcasts", count),
    column("Duty cycle (%)", "duty_cycle", percent),
    column("Noise variance", "noise_variance", brief),
    ...(run.target ? [column("Rows skipped", "skipped", count)] : []),
  ];
}

function drawNodes(run) {
  nodeListing.show(run.nodes, [column("Node", "name", word), ...nodeColumns(run)]);
  find("#history").hidden = !run.history;
  if (!run.history) return;

  const { x, z, median, reach, width } = run.history;
  const every = Math.ceil(run.nodes.length / 16);
  const rows = run.nodes.map((_, index) => index);
  const ticks = rows.filter((index) => index % every === 0);
  const names = run.nodes.map((node) => asTyped(node.name));
  plot(find("#history .chart"), [{
    type: "heatmap", x, y: rows, z, zmin: -reach, zmax: reach, hoverongaps: false,
    colorscale: EXCESS_SCALE, colorbar: colourBar("MSD above the median node (dB)"),
    text: z.map((row, index) => row.map(() => names[index])),
    customdata: z.map((row) => row.map((excess, bin) => excess + median[bin])),
    hovertemplate: "<b>%{text}</b><br>Iteration %{x:,d}: %{customdata:.1f} dB<br>"
      + "%{z:+.1f} dB from the median node<extra></extra>",
  }], {
    plot_bgcolor: ROLES.event,
    xaxis: iterationAxis(run.iterations, { showgrid: false, range: [-0.5, run.iterations - 0.5] }),
    yaxis: axis("", {
      autorange: "reversed", showgrid: false, tickvals: ticks,
      ticktext: ticks.map((index) => asTyped(shortened(run.nodes[index].short, 18))),
    }),
  });
  const cell = width > 1 ? `greatest MSD in every ${count(width)} iterations` : "MSD";
  const gaps = z.some((row) => row.includes(null)) ? " Grey: the node was down." : "";
  find("#history .note").textContent = `Each node's ${cell}, against the median node's at that `
    + `time. Red is worse than the others, and blue better.${gaps}`;
}
