"""Field nodes for tests: as processes, as objects with sockets, and as bare estimators."""

import json
import subprocess

import numpy as np

from difflms_node import Node
from difflms_node.algorithms.recursion import ESTIMATE
from difflms_node.field.estimator import Estimator
from difflms_node.field.holding import Offer
from difflms_node.field.learnt import Learnt
from difflms_node.field.recipe import Recipe
from difflms_node.field.wild_rows import WildRows
from difflms_node.options import NodeOptions
from tests.support import DIFFLMS_NODE, wait_for

ANY_PORT = "tcp://127.0.0.1:*"
BASIC = ["--name", "a", "--target", "y", "--step-size", "0.5"]
W_STAR = np.array([2.0, -1.0, 0.5])


class Process:
    def __init__(self, *arguments, **options):
        pipe = subprocess.PIPE
        options = {"stdin": pipe, "stdout": pipe, "stderr": pipe, "text": True} | options
        self.popen = subprocess.Popen([DIFFLMS_NODE, *map(str, arguments)], **options)

    def write(self, text):
        self.popen.stdin.write(text)
        self.popen.stdin.flush()

    def read(self):
        return json.loads(self.popen.stdout.readline())

    def await_remark(self, words):
        return next(line for line in self.popen.stderr if words in line)


def run(*arguments, rows="x,y\n1,2\n", **options):
    command = [DIFFLMS_NODE, *map(str, arguments)]
    return subprocess.run(command, input=rows, capture_output=True, text=True, **options)


def lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def node(name, **options):
    return Node(name, **{"step_size": 1.0, "features": ["p", "q"], "wait": 60, **options})


def teach(pupil, w, samples=1):
    """With a step size of one, a unit regressor sets its coefficient."""
    for x in np.tile(np.eye(2), (samples, 1)):
        pupil.step(x, x @ w)


def hears(listener, w, speaker=None):
    """A ψ counts once, so only a `speaker` that goes on can pull a listener all the way."""

    def is_there():
        # A skipped sample adds no experience, so a long wait cannot make the neighbour seem green.
        if speaker:
            speaker.step([0, 0], np.nan)
        return np.allclose(listener.step([0, 0], np.nan), w, atol=0.01)

    wait_for(is_there, f"an estimate of {w}")


def estimator(w=(0.0, 0.0, 0.0), experience=0, neighbours=0, **options):
    settings = {"name": "a", "step_size": None if options.get("rule") == "rls" else 0.02} | options
    w = np.array(w, float)
    start = Learnt(w, experience, {} if not w.any() else {"w": w[None], ESTIMATE: w[None]})
    return Estimator(Recipe(NodeOptions(**settings)), start, 0, neighbours)


def draw(count, seed=0, noise=0.05):
    """Rows of three features and a target."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, len(W_STAR)))
    return np.column_stack([x, x @ W_STAR + random.normal(0, noise, count)])


def skipped(rows):
    guard, found = WildRows(rows.shape[1]), []
    for i, row in enumerate(rows):
        if guard.objection(row) is None:
            guard.admit(row)
        else:
            found.append(i)
    return found


class Network:
    """Estimators that hear each other at once, with no sockets. `hears[k]` lists k's senders."""

    def __init__(self, hears, dimension=3, **options):
        self.hears = hears
        self.nodes = [estimator(np.zeros(dimension), 0, len(some), **options) for some in hears]
        self._boxes = [{} for _ in hears]
        self._send_every, self._samples = options.get("send_every", 1), [0] * len(hears)

    def step(self, k, row):
        news, self._boxes[k] = self._boxes[k], {}
        step = self.nodes[k].step(row[:-1], row[-1], news)
        sends = self._samples[k] % self._send_every == 0
        self._samples[k] += 1
        for listener, senders in enumerate(self.hears):
            if sends and k in senders:
                offer = Offer(step.psi, self.nodes[k].learnt.experience)
                self._boxes[listener][senders.index(k)] = offer
        return step

    def run(self, streams):
        for rows in zip(*streams, strict=True):
            for k, row in enumerate(rows):
                self.step(k, row)
        return self

    def distance(self, k):
        return np.linalg.norm(self.nodes[k].learnt.w - W_STAR)

    def dissenters(self, k):
        return {self.hears[k][place] for place in self.nodes[k].dissenters}


def teach_two_processes(start, folder, own_flags, within):
    """Each sees one feature, so only together can they find w*. `own_flags` takes 0 or 1."""
    nodes = []
    for k in range(2):
        flags = ["--name", k, "--target", "y", "--step-size", 0.3, "--features", "p,q"]
        flags += ["--listen", f"ipc://{folder}/{k}", "--neighbour", f"ipc://{folder}/{1 - k}"]
        nodes.append(start(*flags, "--wait", 60, *own_flags(k)))
        nodes[k].write("p,q,y\n")

    def both_have_arrived():
        nodes[0].write("1,0,2\n")
        nodes[1].write("0,1,-1\n")
        return np.allclose([one.read()["w"] for one in nodes], [2, -1], atol=within)

    wait_for(both_have_arrived, "w*")
