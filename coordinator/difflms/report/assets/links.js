// What was asked of each link, against what it did.

const LINK_COLUMNS = [
  column("State", "state", (state) => state ?? ""),
  column("Asked (ms)", "asked_ms", brief),
  column("Median (ms)", "p50_ms", brief),
  column("p99 (ms)", "p99_ms", brief),
  column("Loss asked (%)", "asked_loss", percent),
  column("Lost (%)", "loss", percent),
  column("Mean age", "mean_age", fixed),
  column("Left out (%)", "left_out", percent),
];

const linkListing = new Listing("#link-table", "links");

function linkHover(link) {
  const more = [column("Weight", "weight", brief), column("Sent", "sent", count)];
  return hoverText(link.name, link, [...LINK_COLUMNS, ...more]);
}

function drawLinks(run) {
  find("#links").hidden = !run.links.length;
  if (!run.links.length) return;
  linkListing.show(run.links, [column("Link", "short", word), ...LINK_COLUMNS]);
  // Theory sends nothing, and nothing is asked of direct links.
  const compared = run.links.some((link) => known(link.asked_ms) && known(link.loss));
  find("#links .pair").hidden = !compared;
  askedAndMeasured("#latency", run.links,
    ["asked_ms", "Latency asked (ms)"], ["p50_ms", "Median measured (ms)"], 1);
  askedAndMeasured("#loss", run.links,
    ["asked_loss", "Loss asked (%)"], ["loss", "Lost (%)"], 100);
  const omitted = run.links_omitted
    ? ` The page leaves out ${count(run.links_omitted)} links, which summary.json has.`
    : "";
  const guide = "A link that did as asked lies on the diagonal, "
    + "and a diamond is one named at the top. A cut counts as loss, and a queue adds to the latency.";
  find("#links > .note").textContent = (compared ? guide : "") + omitted;
}

function askedAndMeasured(selector, links, [asked, xTitle], [measured, yTitle], factor) {
  // Suspects are drawn last, on top.
  const shown = links.filter((link) => known(link[asked]) && known(link[measured]))
    .sort((a, b) => a.suspect - b.suspect);
  find(selector).hidden = !shown.length;
  if (!shown.length) return;
  const [x, y] = [asked, measured].map((key) => shown.map((link) => link[key] * factor));
  const top = 1.08 * (Math.max(...x, ...y, 0) || 1);
  const range = [-0.04 * top, top];
  plot(find(selector), [
    line({ x: range, y: range }, "as asked", { color: ROLES.event, width: 1, dash: "dot" },
      { hoverinfo: "skip" }),
    {
      type: "scatter", mode: "markers", name: "links", x, y,
      hovertext: shown.map(linkHover), hoverinfo: "text",
      marker: {
        size: 8, opacity: 0.75,
        color: shown.map((link) => (link.suspect ? ROLES.trouble : ROLES.measured)),
        symbol: shown.map((link) => (link.suspect ? "diamond" : "circle")),
      },
    },
  ], { hovermode: "closest", xaxis: axis(xTitle, { range }), yaxis: axis(yTitle, { range }) });
}
