// The learning curves, of the MSD and the EMSE, and under each the gap to theory or the prediction error.

const LABEL_PIXELS = 15;
const IN_DB = { hovertemplate: "%{y:.2f} dB" };

const runColour = (index) => DATA.colours[index % DATA.colours.length];

function drawLearning(runs, chosen) {
  const withEmse = runs.some(({ emse }) => emse.measured || emse.theory);
  find("#emse").hidden = !withEmse;
  find("#overview").classList.toggle("with-emse", withEmse);
  const { key, note } = drawMeasure("#msd", "MSD", (run) => run.curves, runs, chosen);
  if (withEmse) drawMeasure("#emse", "EMSE", (run) => run.emse, runs, chosen);
  drawKey("#learning", key);
  find("#learning .note").textContent = note;
}

function drawMeasure(selector, name, curvesOf, runs, chosen) {
  const chart = find(selector);
  const end = Math.max(...runs.map((run) => run.axis_end));
  const { traces, key } = runs.length > 1
    ? overlaidCurves(runs, chosen, curvesOf)
    : ownCurves(chosen, curvesOf(chosen));
  const curves = traces.filter((trace) => trace.name !== "band");
  const strip = lowerStrip(chosen, curvesOf(chosen), runColour(runs.indexOf(chosen)));
  const marks = eventMarks(chosen.marks, end, chart.clientWidth - 60);
  const from = runs.every((run) => run.measured_from === chosen.measured_from)
    ? chosen.measured_from : ", from unlike references";

  plot(chart, [...traces, ...(strip?.traces ?? [])], {
    hovermode: "x unified",
    xaxis: iterationAxis(end, { anchor: strip ? "y2" : "y", hoverformat: ",d" }),
    // Few trials give a wide band, which must not squeeze the curves.
    yaxis: axis(`${name}${from} (dB)`, {
      domain: [strip ? 0.29 : 0, 1],
      range: extent(curves.flatMap((curve) => curve.y), 1),
    }),
    ...(strip && { yaxis2: { ...strip.axis, domain: [0, 0.24] } }),
    ...marks,
  });
  return { key, note: curves.length ? strip?.note ?? "" : "No curve to draw." };
}

function ownCurves(run, curves) {
  const traces = [];
  const key = [];
  const add = (curve, name, colour, dash, width) => {
    if (!curve) return;
    traces.push(line(curve, name, { color: colour, dash, width }, IN_DB));
    key.push([dash, colour, name]);
  };
  // Theory is drawn on top, and would hide a thin curve that agrees with it.
  const width = run.curves.band && curves.theory ? 4 : 1.2;
  add(curves.measured, run.measured_name, ROLES.measured, "solid", width);
  if (curves.band) {
    traces.unshift(band(curves.band, ROLES.measured));
    key.push(["band", ROLES.measured, "±2 standard errors"]);
  }
  add(curves.theory, run.theory_name, ROLES.theory, "solid", 1.2);
  add(curves.theory_paper, "Paper's approximation", ROLES.theory_paper, "dot", 2);
  add(curves.planned, "Where the plan would have ended", ROLES.planned, "dash", 3);
  return { traces, key };
}

function overlaidCurves(runs, chosen, curvesOf) {
  const traces = runs.flatMap((run, index) => {
    const { measured, theory, band: errors } = curvesOf(run);
    const color = runColour(index);
    const width = run === chosen ? 2 : 1.2;
    return [
      errors && band(errors, color),
      measured && line(measured, run.label, { color, width }, IN_DB),
      theory && line(theory, `${run.label}, theory`, { color, width, dash: "dash" }, IN_DB),
    ];
  });
  const key = runs.map((run, index) =>
    [run.curves.measured ? "solid" : "dash", runColour(index), run.label]);
  const predicted = runs.filter((run) => run.curves.theory);
  const names = new Set(predicted.map((run) => run.theory_name));
  for (const name of names) {
    const whose = predicted.filter((run) => run.theory_name === name).map((run) => run.label);
    key.push(["dash", ROLES.event, names.size > 1 ? `${name} (${whose.join(", ")})` : name]);
  }
  return { traces: traces.filter(Boolean), key };
}

function lowerStrip(run, curves, color) {
  const below = { yaxis: "y2" };
  if (curves.rmse) {
    return {
      traces: [
        band(curves.rmse_band, color, below),
        line(curves.rmse, "Prediction error", { color, width: 1.2 },
          { ...below, yhoverformat: ".4~g" }),
      ],
      axis: axis("RMS error", { rangemode: "tozero", exponentformat: "SI" }),
      note: `Below: the error in predicting ${run.target} before learning from it, in its own `
        + "units. The band spans the best and the worst iteration.",
    };
  }
  if (!curves.gap) return null;
  const reach = (curves.gap_band ? 1.8 : 1.1) * Math.max(0.2, ...curves.gap.y.map(Math.abs));
  return {
    traces: [
      curves.gap_band && band(curves.gap_band, color, below),
      line(curves.gap, "Gap to theory", { color, width: 1 }, { ...below, ...IN_DB }),
    ].filter(Boolean),
    axis: axis("Gap (dB)", { range: [-reach, reach], zeroline: true, zerolinecolor: ROLES.theory }),
    note: run.gap_note,
  };
}

/** A line for every mark, and a label for those that have room. Trouble is labelled first. */
function eventMarks(marks, end, pixels) {
  const shown = marks.filter((mark) => mark.at <= end).sort((a, b) => b.trouble - a.trouble);
  const colour = (mark) => (mark.trouble ? ROLES.trouble : ROLES.event);
  const labelled = [];
  for (const mark of shown) {
    const apart = (other) => (Math.abs(other.at - mark.at) / end) * pixels > LABEL_PIXELS;
    if (labelled.every(apart)) labelled.push(mark);
  }
  return {
    shapes: shown.map((mark) => ({
      type: "line", x0: mark.at, x1: mark.at, yref: "paper", y0: 0, y1: 1,
      line: { color: colour(mark), width: 1.2, dash: mark.trouble ? "solid" : "dot" },
    })),
    annotations: labelled.map((mark) => ({
      x: mark.at, xanchor: mark.at < end / 2 ? "left" : "right",
      y: 1, yref: "paper", yanchor: "top",
      text: asTyped(mark.label), textangle: -90, showarrow: false,
      font: { color: colour(mark) }, bgcolor: "#ffffffcc",
      hovertext: [`Iteration ${count(mark.at)}`, ...mark.details.slice(0, 20)]
        .map(asTyped).join("<br>"),
    })),
  };
}
