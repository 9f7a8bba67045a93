// The coefficients' paths, each on a chart of its own: real data gives them very different sizes.

function drawCoefficients(run) {
  const { coefficients, aim } = run;
  find("#coefficients").hidden = !coefficients.length;
  const figures = find("#coefficients .multiples");
  while (figures.children.length > coefficients.length) {
    Plotly.purge(figures.lastChild.lastChild);
    figures.lastChild.remove();
  }
  while (figures.children.length < coefficients.length) {
    const chart = element("div", { className: "chart" });
    figures.append(element("figure", {}, element("figcaption"), chart));
  }

  coefficients.forEach(({ name, last, wanted, path, spread, truth }, index) => {
    const [caption, chart] = figures.children[index].children;
    caption.replaceChildren(
      element("b", {}, name), ` ${brief(last)} `,
      element("span", { className: "note" }, `(${aim}: ${wanted.map(brief).join(" to ")})`),
    );
    plot(chart, [
      band(spread, ROLES.measured),
      line(path, name, { color: ROLES.measured, width: 1.4 },
        { hovertemplate: "%{x:,.2~f}: %{y:.4g}<extra></extra>" }),
      ...truth.map((curve) => line(curve, aim,
        { color: ROLES.theory, width: 1, dash: "4px,3px" }, { hoverinfo: "skip" })),
    ], {
      hovermode: "x",
      margin: { l: 44, r: 12, t: 4, b: 34 },
      xaxis: iterationAxis(run.axis_end, { nticks: 4, automargin: false }, run.axis_title),
      yaxis: axis("", { nticks: 5, exponentformat: "e", automargin: false }),
    }, { tools: false });
  });

  const truths = Math.max(0, ...coefficients.map(({ truth }) => truth.length));
  drawKey("#coefficients", [
    ["solid", ROLES.measured, "Mean over the nodes"],
    ["band", ROLES.measured, "Least to greatest node"],
    ...(truths ? [["dash", ROLES.theory, truths > 1 ? "Least and greatest node's w*" : aim]] : []),
  ]);
  find("#coefficients > .note").textContent = run.coefficients_note;
}
