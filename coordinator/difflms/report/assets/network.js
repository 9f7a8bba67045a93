// The nodes at their positions, and the links between them.

// One hue from light to dark, so that ages are told apart by lightness alone.
const AGE_COLOURS = ["#c9ccd6", "#a3a3c2", "#7a74a8", "#524487", "#2a1657"];
const HEALED = DATA.colours[1];
const DASHES = { dot: "2px,3px", dash: "6px,4px" };
const MOST_NAMED_NODES = 40;

const nodeLevel = (node) => node.measured_db ?? node.theory_db;
// A prediction sends nothing, and has only the ages of its plan.
const linkAge = (link) => (known(link.sent) ? link.mean_age : link.mean_age ?? link.planned_age);

function drawNetwork(run) {
  const chart = find("#network .chart");
  const { nodes } = run;
  const size = Math.max(7, Math.min(16, (0.15 * chart.clientWidth) / Math.sqrt(nodes.length)));
  const links = linkLines(run);
  const down = nodes.filter((node) => node.state === "down");
  const up = nodes.filter((node) => node.state !== "down");
  const coloured = up.filter((node) => known(nodeLevel(node)));
  const suspects = up.filter((node) => node.suspect);
  const ringColour = (node) => (node.trouble ? ROLES.trouble : ROLES.event);
  // A scale that spanned less would paint chance differences as large ones.
  const [cmin, cmax] = extent(coloured.map(nodeLevel), 2, 0);
  const markers = (name, some, marker) => ({
    type: "scatter", mode: "markers", name, cliponaxis: false,
    x: some.map((node) => node.x), y: some.map((node) => node.y),
    hovertext: some.map((node) => hoverText(node.name, node, nodeColumns(run))), hoverinfo: "text",
    marker: { size, opacity: 1, line: { color: "white", width: size > 8 ? 1 : 0 }, ...marker },
  });
  const named = nodes.length <= MOST_NAMED_NODES
    ? nodes
    : nodes.filter((node) => node.suspect).slice(0, 8);

  plot(chart, [
    ...links.traces,
    markers("suspect", suspects, {
      symbol: "circle-open", size: size + 9, color: suspects.map(ringColour), line: { width: 2.5 },
    }),
    markers("unmeasured", up.filter((node) => !known(nodeLevel(node))), { color: ROLES.event }),
    markers("up", coloured, {
      color: coloured.map(nodeLevel), colorscale: MSD_SCALE, cmin, cmax,
      colorbar: colourBar(run.level_name ?? "MSD (dB)"),
    }),
    markers("down", down, { symbol: "x", size: size + 4, color: ROLES.trouble }),
  ], {
    hovermode: "closest",
    xaxis: { visible: false },
    yaxis: { visible: false, scaleanchor: "x" },
    annotations: nameLabels(named, nodes, size, chart),
  });
  drawKey("#network", [
    ...links.key,
    ...(down.length ? [["cross", ROLES.trouble, "down"]] : []),
    ...byNote(suspects).map(([note, [node]]) => ["ring", ringColour(node), note]),
  ]);
  find("#network .note").textContent = run.network_note ?? [
    run.running
      ? "MSD and ages over the latest iterations."
      : "MSD over the last quarter of the run.",
    run.links.length
      ? "The half of a link beside a node shows the mean age, in iterations, "
        + "of the ψ that this node hears."
      : "",
  ].join(" ");
}

/** The nodes or links that are pointed at, as [why, members] for each reason. */
function byNote(rows) {
  const notes = [...new Set(rows.map((row) => row.note))];
  return notes.map((note) => [note, rows.filter((row) => row.note === note)]);
}

/** Each name goes on the first side of its node where it covers no node and no other name. */
function nameLabels(named, nodes, size, chart) {
  const span = (key) => extent(nodes.map((node) => node[key]), 1e-9, 0).reduce((a, b) => b - a);
  const [across, upwards] = [chart.clientWidth - 70, chart.clientHeight - 120];
  const pixels = Math.min(across / span("x"), upwards / span("y"));
  const box = (node, dx, dy, width, height) =>
    ({ x: node.x * pixels + dx, y: node.y * pixels + dy, width, height });
  const overlap = (a, b) => 2 * Math.abs(a.x - b.x) < a.width + b.width
    && 2 * Math.abs(a.y - b.y) < a.height + b.height;
  const taken = named.map((node) => box(node, 0, 0, size, size));

  return [...named].sort((a, b) => b.suspect - a.suspect).flatMap((node) => {
    const text = shortened(node.short, 18);
    const [width, height] = [6.2 * text.length, 12];
    const gap = size / 2 + (node.suspect ? 5 : 1);
    const [dx, dy] = [gap + width / 2, gap + height / 2];
    const side = [[0, dy], [0, -dy], [dx, 0], [-dx, 0]].find((shift) =>
      !taken.some((other) => overlap(other, box(node, ...shift, width, height))));
    if (!side) return [];
    taken.push(box(node, ...side, width, height));
    return {
      x: node.x, y: node.y, xshift: side[0], yshift: side[1], xanchor: "center", yanchor: "middle",
      text: asTyped(text), showarrow: false, borderpad: 0, borderwidth: 0, bgcolor: "#ffffffb0",
      font: { size: 10, color: node.trouble ? ROLES.trouble : ROLES.theory },
    };
  });
}

/** A directed link is the half of the line that touches its receiver. */
function linkLines(run) {
  const { nodes, links } = run;
  const point = (link, share) => ["x", "y"].map((key) =>
    nodes[link.receiver][key] + share * (nodes[link.sender][key] - nodes[link.receiver][key]));
  const pairs = new Set(links.map((link) => `${link.sender} ${link.receiver}`));
  const reach = (link) => (pairs.has(`${link.receiver} ${link.sender}`) ? 0.5 : 1);
  const crowded = links.length > 600;
  const width = crowded ? 0.7 : links.length > 60 ? 1.4 : 2.2;

  // Where most links are in trouble, their ages say more than one colour for them all would.
  const rife = links.filter((link) => link.trouble).length > links.length / 2;
  const ordinary = links.filter((link) => !link.state && (rife || !link.suspect));
  const ageless = ordinary.filter((link) => !known(linkAge(link)));
  const suspects = links.filter((link) => !link.state && link.suspect && !rife);
  const inState = (state) => links.filter((link) => link.state === state);
  const groups = [
    ...ageClasses(ordinary.filter((link) => known(linkAge(link)))),
    { label: "no age", members: ageless, color: AGE_COLOURS[0], dash: "dot" },
    { label: "node down", members: inState("node down"), color: AGE_COLOURS[1], dash: "dot" },
    { label: "healed", members: inState("healed"), color: HEALED, dash: "dot", bold: true },
    { label: "cut", members: inState("cut"), color: ROLES.trouble, dash: "dash", bold: true },
    ...byNote(suspects).map(([label, members], index) => ({
      label, members, bold: true, color: members[0].trouble ? ROLES.trouble : ROLES.planned,
      dash: [undefined, "dot", "dash"][index % 3],
    })),
  ].filter(({ members }) => members.length);

  const traces = groups.map(({ label, color, dash, bold, members }) => {
    const ends = members.flatMap((link) =>
      [point(link, 0), point(link, reach(link)), [null, null]]);
    const curve = { x: ends.map(([x]) => x), y: ends.map(([, y]) => y) };
    const look = { color, dash: DASHES[dash], width: bold ? width + 1 : width };
    return line(curve, label, look, { hoverinfo: "skip", opacity: crowded && !bold ? 0.4 : 1 });
  });
  const handles = links.map((link) => point(link, 0.35));
  traces.push({
    type: "scatter", mode: "markers", name: "links", marker: { size: 5, opacity: 0 },
    x: handles.map(([x]) => x), y: handles.map(([, y]) => y),
    hovertext: links.map((link) => linkHover(run, link)), hoverinfo: "text",
  });
  return { traces, key: groups.map(({ label, color, dash }) => [dash ?? "solid", color, label]) };
}

/** Whole ages, in as many equal classes as there are colours. */
function ageClasses(links) {
  const age = (link) => Math.round(linkAge(link));
  const [least, most] = extent(links.map(age), 0, 0);
  const step = Math.ceil((most - least + 1) / AGE_COLOURS.length);
  const classes = Math.ceil((most - least + 1) / step);
  return Array.from({ length: classes }, (_, index) => {
    const from = least + index * step;
    const darkness = classes > 1 ? index / (classes - 1) : 0.5;
    return {
      label: step > 1 ? `age ${from}–${from + step - 1}` : `age ${from}`,
      color: AGE_COLOURS[Math.round(darkness * (AGE_COLOURS.length - 1))],
      members: links.filter((link) => age(link) >= from && age(link) < from + step),
    };
  });
}

