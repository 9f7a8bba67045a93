// The owner's hand on a live run: click a node or a link, and change it.

// The part after # is never sent to a server, so no log or referrer holds the token.
const token = () => new URLSearchParams(location.hash.slice(1)).get("token");
const hand = { run: null, chart: null };

function drawHand(run) {
  hand.run = run;
  find("#hand").hidden = !(DATA.live && run.running && token());
  if (find("#hand").hidden || hand.chart) return;
  hand.chart = find("#network .chart");
  // Plotly's own click is lost if the chart is redrawn under the pointer, as it is all the time.
  hand.chart.addEventListener("pointerdown", (press) => choose(nearestTo(press)), true);
  find("#hand").onsubmit = (submission) => submission.preventDefault();
  tell("Click a node or a link to change it.");
}

function tell(text, bad = false) {
  Object.assign(find("#hand p"), { textContent: text, className: bad ? "bad" : "" });
}

/** The node under the pointer, or else the link, or null. */
function nearestTo({ clientX, clientY }) {
  const { xaxis, yaxis } = hand.chart._fullLayout;
  const { left, top } = hand.chart.getBoundingClientRect();
  const places = hand.run.nodes.map(({ x, y }) =>
    [left + xaxis._offset + xaxis.l2p(x) - clientX, top + yaxis._offset + yaxis.l2p(y) - clientY]);
  const toLink = ({ sender, receiver }) => {
    const [[x, y], [u, v]] = [places[receiver], places[sender]];
    const [dx, dy] = [u - x, v - y];
    const share = Math.min(Math.max(-(x * dx + y * dy) / (dx * dx + dy * dy || 1), 0), 1);
    // Of a link's two directions, the one whose half was clicked is a little nearer.
    return Math.hypot(x + share * dx, y + share * dy) + share / 100;
  };
  const nearest = (things, distance, reach) => things.map((thing, k) => [distance(thing, k), thing])
    .filter(([pixels]) => pixels <= reach).sort(([a], [b]) => a - b)[0]?.[1];
  return nearest(hand.run.nodes, (_, k) => Math.hypot(...places[k]), 10)
    ?? nearest(hand.run.links, toLink, 8);
}

function choose(thing) {
  if (!thing) return;
  const controls = "sender" in thing ? linkControls(thing) : nodeControls(thing);
  find("#hand .controls").replaceChildren(...controls);
  tell("");
}

function nodeControls({ name }) {
  return [
    element("b", {}, name),
    action("Kill", () => ({ action: "kill", node: name })),
    action("Restart", () => ({ action: "restart", node: name })),
  ];
}

function linkControls({ sender, receiver }) {
  const [from, to] = [sender, receiver].map((k) => hand.run.nodes[k].name);
  const latency = element("input", { name: "latency", type: "number", min: 0, step: "any" });
  const loss = element("input", { name: "loss", type: "number", min: 0, max: 100, step: "any" });
  const oneWay = element("input", { name: "one_way", type: "checkbox" });
  const on = (what) => ({ action: what, from, to, ...(oneWay.checked && { one_way: true }) });
  return [
    element("b", {}, `${from} – ${to}`),
    element("label", {}, "Latency (ms) ", latency),
    element("label", {}, "Loss (%) ", loss),
    action("Set", () => ({
      ...on("set"),
      ...(latency.value && { latency: `${latency.value}ms` }),
      ...(loss.value && { loss: loss.value / 100 }),
    })),
    action("Cut", () => on("cut")),
    action("Heal", () => on("heal")),
    element("label", {}, oneWay, ` only from ${from} to ${to}`),
  ];
}

function action(label, event) {
  return element("button", { onclick: () => inject(label, event()) }, label);
}

async function inject(label, event) {
  if (!find("#hand").reportValidity()) return;
  tell(`${label}…`);
  try {
    const headers = { Authorization: `Bearer ${token()}`, "Content-Type": "application/json" };
    const reply = await fetch("inject", { method: "POST", headers, body: JSON.stringify(event) });
    const { at, warnings, error } = await reply.json();
    if (error) tell(`Refused: ${error}`, true);
    else tell([`${label}: takes effect at iteration ${count(at)}.`, ...warnings].join(" "));
  } catch {
    tell("The run does not answer.", true);
  }
}
