"""Records of a fleet whose every time is known, on clocks that have nothing in common."""

import json

import numpy as np

PERIOD_S = 0.02
W = [0.5, -1.0]
TRIANGLE = {(a, b): 0.001 for a in "abc" for b in "abc" if a != b}


def write(folder, delays=TRIANGLE, *, samples=200, period_s=PERIOD_S, life=0, start_s=0.0, **own):
    """`delays` go by sender and receiver. Each of `own` gives, by node, a key of the heading, or
    `drift`, or `w`. A second call appends to the first's files."""
    names = sorted({name for ends in delays for name in ends})
    phases = {name: period_s * (k + 0.3) / len(names) for k, name in enumerate(names)}
    paths = []
    for k, name in enumerate(names):
        senders = [sender for sender, receiver in delays if receiver == name]
        mine = {key: values[name] for key, values in own.items() if name in values}
        rate, w = 1 + mine.pop("drift", 0), mine.pop("w", W)
        clock = {"host": f"host{k}", "steady": 1e4 * k + start_s, "unix": 1e9 + start_s - 3 * k}
        lines = [
            {"difflms-record": 1, "name": name, "life": life + k, "clock": clock}
            | {"target": "y", "features": ["u", "v"], "intercept": False, "scaling": {}}
            | {"rule": "lms", "code": "", "parameters": {}, "step_size": 0.05, "order": "atc"}
            | {"combiner": "fixed", "smoothing": 1.0, "guard": True, "weights": None}
            | {"neighbours": [f"tcp://127.0.0.1:{n + 1}" for n in range(len(senders))]}
            | {"send_every": 1, "stale_after": None, **mine}
        ]
        for i in range(samples):
            now, heard = i * period_s + phases[name], []
            for sender in senders:
                stamp, waited = divmod(now - delays[sender, name] - phases[sender], period_s)
                use = [life + names.index(sender), int(stamp), waited, waited]
                heard.append(use if stamp >= 0 else None)
            t, error = rate * now + 3 * k, 0.1 * (-1) ** i
            lines.append({"i": i, "t": t, "error": error, "w": w, "sent": i, "heard": heard})
        lines.append({"t": t, "links": [[sender, samples, 0] for sender in senders]})
        lines.append({"rows": samples, "power": np.diag(1.0 + np.arange(len(w))).tolist()})
        paths.append(folder / f"{k}.jsonl")
        with paths[-1].open("a") as file:
            file.writelines(json.dumps(line) + "\n" for line in lines)
    return paths
