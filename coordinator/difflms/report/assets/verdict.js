// The top of a page, and following what is live.

function drawVerdict(run) {
  document.title = `${run.headline} · ${run.label} · difflms`;
  find("#verdict").className = run.tone;
  find("#setting").textContent = [run.label, ...run.setting].join(" · ");
  find("#headline").textContent = run.headline;
  find("#answers").replaceChildren(...run.answers.map(({ question, short, details, tone }) =>
    element("li", { className: tone },
      element("h2", {}, question),
      element("p", { className: "short" }, short),
      ...details.map((sentence) => element("p", {}, sentence)))));
  Object.assign(find("#progress"),
    { hidden: !run.running, max: run.planned || 1, value: run.iterations ?? 0 });
  find("#figures").replaceChildren(...run.figures.map(({ label, value, note }) =>
    element("div", {},
      element("dt", {}, label),
      element("dd", { className: "value" }, value),
      element("dd", { className: "note" }, note))));
  find("#findings").replaceChildren(...run.findings.map(({ text, trouble }) =>
    element("li", { className: trouble ? "bad" : "" }, text)));
}

function announce(headline, reason) {
  document.title = `${headline} · difflms`;
  find("#verdict").className = "bad";
  find("#headline").textContent = headline;
  find("#reason").textContent = reason;
  find("#progress").hidden = true;
}

/** Each update is a whole view, null before the run starts, or "failed" if it saved nothing. */
function follow(subject) {
  const updates = new EventSource("updates");
  let waiting = null;
  let restUntil = 0;
  const drawWaiting = () => {
    if (!waiting) return;
    const began = performance.now();
    draw([waiting], waiting);
    waiting = null;
    // The browser may share its processors with the run, so it rests for most of the time.
    restUntil = performance.now() + Math.min(4 * (performance.now() - began), 4000);
  };
  const end = () => {
    updates.close();
    drawWaiting();
  };
  updates.onmessage = ({ data }) => {
    const run = JSON.parse(data);
    if (run === "failed") {
      end();
      announce("The run failed", "It saved no results. The terminal that started it says why.");
    } else if (run) {
      if (!waiting) setTimeout(drawWaiting, restUntil - performance.now());
      waiting = run;
      if (!run.running) end();
    }
  };
  updates.onerror = () => {
    end();
    announce(`Lost touch with ${subject}`,
      "The page shows what it last heard. Reload it if the command is still running.");
  };
}
