// The page of a run, and the choice between runs.

function drawChoice(runs) {
  const titles = ["Run", "Outcome", "MSD (dB)", "Theory (dB)", "Iterations"];
  const rows = runs.map((run, index) => {
    const radio = element("input",
      { type: "radio", name: "run", checked: !index, onchange: () => draw(runs, run) });
    return element("tr", {},
      element("td", {}, element("label", {}, radio, swatch("solid", runColour(index)), run.label)),
      element("td", { className: run.tone }, run.headline),
      ...[fixed(run.measured_db), fixed(run.theory_db), count(run.iterations)]
        .map((text) => element("td", {}, text)));
  });
  const heading = element("tr", {}, ...titles.map((title) => element("th", {}, title)));
  find("#runs table").append(heading, ...rows);
  find("#runs").hidden = false;
}

function draw(runs, run) {
  drawVerdict(run);
  find("#details").hidden = false;
  const sections = {
    "#learning": () => drawLearning(runs, run),
    "#network": () => {
      drawNetwork(run);
      drawHand(run);
    },
    "#weights": () => drawWeights(run),
    "#nodes": () => drawNodes(run),
    "#links": () => drawLinks(run),
    "#coefficients": () => drawCoefficients(run),
  };
  for (const [selector, drawSection] of Object.entries(sections)) {
    const { top, bottom } = find(selector).getBoundingClientRect();
    // During a run, what is out of sight waits for a later update.
    if (!run.running || (bottom >= 0 && top < innerHeight)) drawSection();
  }
}

if (DATA.live) {
  follow("the run");
} else {
  if (DATA.runs.length > 1) drawChoice(DATA.runs);
  draw(DATA.runs, DATA.runs[0]);
}
