// The page of a fleet of field nodes.

const nodeListing = new Listing("#node-table", "nodes");
const linkListing = new Listing("#link-table", "links");
const MOST_NODES_IN_KEY = 21;

const nodeColumns = () => [
  column("Note", "note", word),
  column("RMS error", "error", brief),
  column("Distance from the mean estimate", "distance", brief),
  column("Samples", "samples", count),
  column("Period (ms)", "period_ms", brief),
  column("Step size", "step_size", brief),
  column("Lives", "lives", count),
];

const LINK_COLUMNS = [
  column("Note", "note", word),
  column("Samples", "mean_age", fixed, "Mean age"),
  column("ms", "age_ms", fixed, "Mean age"),
  column("Median (ms)", "delay_ms", fixed, "Delay"),
  column("Jitter (ms)", "jitter_ms", fixed, "Delay"),
  column("Timed by", "timed_by", word, "Delay"),
  column("Within (ms)", "doubt_ms", fixed, "Delay"),
  column("Received", "received", count, "Messages"),
  column("Missed", "missed", count, "Messages"),
  column("Loss (%)", "loss", percent, "Messages"),
];

const linkHover = (_, link) => hoverText(link.name, link, LINK_COLUMNS);

function drawCurves(fleet) {
  const nodes = fleet.nodes.filter((node) => node.errors);
  const colour = (index) => DATA.colours[index % DATA.colours.length];
  // The markers show a point that stands between two gaps.
  const curve = (points, name, color) => line(points, name, { color, width: 1.3 },
    { mode: "lines+markers", marker: { size: 2 }, yhoverformat: ".3~g" });
  const layout = (title) => ({
    hovermode: "closest",
    xaxis: axis(fleet.axis_title, { range: [0, fleet.axis_end] }),
    yaxis: axis(title, { type: "log", exponentformat: "e", minorloglabels: "complete" }),
  });
  plot(find("#errors"), nodes.map((node, k) => curve(node.errors, node.name, colour(k))),
    layout("RMS error"));
  drawKey("#learning", nodes.length > MOST_NODES_IN_KEY
    ? [] : nodes.map((node, k) => ["solid", colour(k), node.short]));

  find("#agreement").hidden = !fleet.disagreement.y.some(known);
  find("#agreement .note").textContent = "The RMS distance of the nodes' estimates from their "
    + `mean, in ${fleet.units}, which the rule learns in. Nodes can agree and all be wrong.`;
  plot(find("#agreement .chart"), [curve(fleet.disagreement, "Disagreement", ROLES.measured)],
    layout("Distance"));
}

function draw(_, fleet) {
  find("#details").hidden = Boolean(fleet.problem);
  if (fleet.problem) return announce("Nothing to show", fleet.problem);
  find("#reason").textContent = "";
  drawVerdict(fleet);
  find("#progress").hidden = true;
  drawCurves(fleet);
  drawNetwork({
    ...fleet,
    links: fleet.links.filter((link) => known(link.sender)),
    level_name: "Error (dB)",
    network_note: "Each node's mean square error over its last quarter. The half of a link beside "
      + "a node shows the mean age, in samples, of the ψ that this node hears.",
  });
  nodeListing.show(fleet.nodes, [column("Node", "name", word), ...nodeColumns()]);
  find("#links").hidden = !fleet.links.length;
  linkListing.show(fleet.links, [column("Link", "name", word), ...LINK_COLUMNS]);
  drawCoefficients(fleet);
}

if (DATA.live) follow("the records");
else draw(null, DATA.fleet);
