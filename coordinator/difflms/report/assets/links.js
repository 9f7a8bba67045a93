// What was planned for each link, against what it did.

const linkListing = new Listing("#link-table", "links");

function linkColumns({ latency_name, running }) {
  const [age, latency, loss] = ["Age of ψ (iterations)", `${latency_name} (ms)`, "Loss (%)"];
  return [
    column("Note", "note", word),
    column("Planned", "planned_age", fixed, age),
    column("Seen", "mean_age", fixed, age),
    column("Mean asked", "asked_ms", brief, latency),
    column("Median planned", "planned_ms", brief, latency),
    column("Median", "p50_ms", brief, latency),
    column("p99", "p99_ms", brief, latency),
    column("Asked", "asked_loss", percent, loss),
    column("Planned", "planned_loss", percent, loss),
    column("Lost", "loss", percent, loss),
    column("Collided", "collided", percent, loss),
    column("Dropped unread (%)", "dropped", (share) => percent(share ?? 0)),
    column("Left out (%)", "left_out", percent),
    column(running ? "Latest weight" : "Final weight", "final_weight", tiny),
  ];
}

function linkHover(run, link) {
  const more = [column("Weight", "weight", brief), column("Sent", "sent", count)];
  return hoverText(link.name, link, [...linkColumns(run), ...more]);
}

function drawLinks(run) {
  find("#links").hidden = !run.links.length;
  if (!run.links.length) return;
  linkListing.show(run.links, [column("Link", "short", word), ...linkColumns(run)]);
  find("#link-guide").textContent = run.link_guide;

  // `span` is the least that an axis covers, so that a trifle does not look like a fault.
  const charts = [
    { selector: "#age", keys: ["planned_age", "mean_age"], factor: 1, span: 1,
      caption: "Mean age of the ψ combined (iterations)", verb: "Seen by the receiver",
      sentence: (age) => `Every link had a mean age of ${fixed(age)}, as planned.` },
    { selector: "#latency", keys: ["planned_ms", "p50_ms"], factor: 1, span: run.period_ms / 4,
      caption: `${run.latency_name} (median, ms)`, verb: "Measured",
      sentence: (ms) => `The median latency was ${brief(ms)} ms on every link, as planned.` },
    { selector: "#loss", keys: ["planned_loss", "loss"], factor: 100, span: 5,
      caption: "Messages lost (%)", verb: "Lost",
      sentence: (lost) =>
        (lost ? `Every link lost ${brief(lost)}%, as planned.` : "No message was lost.") },
  ].map((chart) => ({ ...chart, ...points(run, chart) }));

  // All are hidden or shown before any is drawn, for each takes the width that the others leave.
  for (const { selector, links, alike } of charts) find(selector).hidden = !links.length || alike;
  const drawn = charts.filter(({ selector }) => !find(selector).hidden);
  for (const chart of drawn) drawAgainstPlan(run, chart);
  find("#alike").textContent = charts.filter(({ links, alike }) => links.length && alike)
    .map(({ sentence, y }) => sentence(y[0])).join(" ");

  find("#links > .note").textContent = [
    drawn.length && "In the charts, a link that did as planned lies on the diagonal.",
    drawn.length && run.links.some((link) => link.trouble) && "A diamond is one in trouble.",
    run.links.some((link) => known(link.planned_loss))
      && "“Planned” is what this scenario and seed give on a machine that keeps up, with any "
      + "queue, cut and event. “Asked” is the channel's setting at the start.",
    run.links_omitted
      && `The page leaves out ${count(run.links_omitted)} links, which summary.json has.`,
  ].filter(Boolean).join(" ");
}

/** `alike` if all would fall on one spot of the diagonal, which a sentence tells better. */
function points(run, { keys, factor, span }) {
  // Those in trouble are drawn last, on top.
  const links = run.links.filter((link) => keys.every((key) => known(link[key])))
    .sort((a, b) => a.trouble - b.trouble);
  const [x, y] = keys.map((key) => links.map((link) => link[key] * factor));
  const [least, most] = extent([...x, ...y], 0, 0);
  return { links, x, y, alike: most - least < span / 100 };
}

function drawAgainstPlan(run, { selector, caption, verb, span, links, x, y }) {
  find(`${selector} figcaption`).textContent = caption;
  const range = extent([...x, ...y], span, 0.08);
  range[0] = Math.max(range[0], -0.05 * range[1]);
  plot(find(`${selector} .chart`), [
    line({ x: range, y: range }, "as planned", { color: ROLES.event, width: 1, dash: "dot" },
      { hoverinfo: "skip" }),
    {
      type: "scatter", mode: "markers", name: "links", x, y,
      hovertext: links.map((link) => linkHover(run, link)), hoverinfo: "text",
      marker: troubleMarkers(links),
    },
  ], { hovermode: "closest", xaxis: axis("Planned", { range }), yaxis: axis(verb, { range }) });
}

function troubleMarkers(links) {
  return {
    size: 8, opacity: 0.75,
    color: links.map((link) => (link.trouble ? ROLES.trouble : ROLES.measured)),
    symbol: links.map((link) => (link.trouble ? "diamond" : "circle")),
  };
}
