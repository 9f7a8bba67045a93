"""Any of the random rules' moments by brute force, iteration by iteration.

It calls the class's own methods in NumPy, at every point of a product of Gauss rules, and shares
nothing with difflms.theory, the tracer or the record's rounds. Each vector of the run is a matrix
times one white basis: the constant 1, and each random step so far.
"""

from itertools import product
from types import SimpleNamespace

import numpy as np

from difflms_node.agent import State
from difflms_node.mailbox import INITIAL, LEFT_OUT
from tests.theory.dense import covariance
from tests.theory.linear.rules import SHARE

GAUSS = [(-(3**0.5), 1 / 6), (0.0, 2 / 3), (3**0.5, 1 / 6)]
SIGNS = [(-1.0, 0.5), (1.0, 0.5)]
COIN = [(SHARE / 2, SHARE), ((1 + SHARE) / 2, 1 - SHARE)]


def grid(*rules):
    """[point, 1, number] and [point]."""
    points = np.array(list(product(*rules)))
    return points[:, None, :, 0], points[..., 1].prod(axis=1)


class Dense:
    def __init__(self, plan, iterations):
        self.plan, self.rule, self.m = plan, plan.algorithm()(), plan.dimension
        self.size, self.taken = 1 + iterations * (1 + 6 * len(plan.nodes)) * self.m, 1

    def constant(self, vector):
        return np.outer(vector, np.eye(1, self.size))

    def fresh(self, variance):
        powers, axes = np.linalg.eigh(variance)
        self.taken += len(axes)
        root = axes * np.sqrt(np.maximum(powers, 0))
        return root @ np.eye(len(axes), self.size, self.taken - len(axes))

    def through(self, function, vectors, weights):
        """`function` takes arrays of [point, probe, M], and gives a list of such."""
        inputs = np.vstack([*vectors, self.constant([1])])
        probes = np.eye(len(inputs))[:, :-1] + np.zeros((len(weights), 1, 1))
        found = np.concatenate(function(*np.split(probes, len(vectors), axis=2)), axis=2)
        found[:, :-1] -= found[:, -1:]
        mean = np.tensordot(weights, found, 1)
        spread, used = found - mean, inputs[:, : self.taken]
        variance = np.einsum("j,jao,jap->op", weights, spread, used @ used.T @ spread)
        outputs = mean.T @ inputs + self.fresh(variance)
        return np.split(outputs, len(outputs) // self.m)

    def start(self, k, i):
        node = SimpleNamespace(i=i, w=np.zeros(self.m), step_size=self.plan.nodes[k].step_size)
        self.rule.start(node)
        node.has_velocity, node.velocity = node.velocity is not None, self.constant([0] * self.m)
        node.w = node.estimate = self.constant(node.w)
        return node

    def view(self, node, i, w, velocity, **draws):
        velocity = velocity if node.has_velocity else None
        own = {"i": i, "w": w, "velocity": velocity, "random": SimpleNamespace(**draws)}
        return SimpleNamespace(**vars(node) | own)

    def adapt(self, k, node, i, w_star):
        """Gives what is sent."""
        m, source = self.m, self.plan.nodes[k].source
        points, weights = grid(*[GAUSS] * m, SIGNS, COIN, *[SIGNS] * m)
        x = points[..., :m] @ np.linalg.cholesky(covariance(source)).T
        noise = points[..., m : m + 1] * np.sqrt(source.total_noise_variance)
        coin, hum = points[..., m + 1 : m + 2], points[..., m + 2 :]
        idle = i % source.sample_every > 0

        def step(w, velocity, true):
            view = self.view(node, i, w, velocity, uniform=lambda: coin, normal=lambda _: hum)
            d = (x * true).sum(-1, keepdims=True) + noise
            psi = w if idle else self.rule.adapt(view, x + 0 * w, d)
            node.share = view.share
            return (
                psi,
                velocity if idle else view.velocity,
                self.rule.send(view, w if self.consensus else psi),
            )

        node.psi, node.velocity, sent = self.through(step, [node.w, node.velocity, w_star], weights)
        node.has_velocity |= not idle
        return sent

    @property
    def consensus(self):
        return self.plan.order == "consensus"

    def combine(self, node, i, places, joining):
        """Each place has its ψ, its weight, its age and whether it is fresh."""
        psis, *columns = zip(*places, strict=True)
        weights, ages, fresh = (np.array(each)[:, None] for each in columns)
        weights = weights / weights.sum()
        coins, chances = grid(*[COIN] * len(places))

        def step(w, velocity, own, *heard):
            psi = np.stack(heard, axis=-2)
            view = self.view(node, i, w, velocity, uniform=lambda _: coins[..., None])
            heard = SimpleNamespace(psi=psi, weights=weights, ages=ages, fresh=fresh)
            heard.average = lambda: (weights * psi).sum(axis=-2)
            new = self.rule.combine(view, heard) + (own - w) * (self.consensus and not joining)
            view.w = own if self.plan.order == "cta" and not joining else new
            return new, self.rule.estimate(view)

        own = node.w if joining else node.psi
        node.w, newest = self.through(step, [node.w, node.velocity, own, *psis], chances)
        share = 1 if joining else self.plan.smoothing
        node.estimate = (1 - share) * node.estimate + share * newest


def dense_curves(plan, record):
    """The MSD and the EMSE, [iteration, node], and the mean error, [iteration, node, M]."""
    used, state, length = record.used[:], record.state[:], plan.round_length
    dense, sources = Dense(plan, len(state)), [node.source for node in plan.nodes]
    nodes = [dense.start(k, 0) for k in range(len(sources))]
    zero = walk = dense.constant([0] * plan.dimension)
    covariances, published = [covariance(source) for source in sources], {}
    msd, emse = np.full((2, *state.shape), np.nan)
    mean = np.full((*state.shape, plan.dimension), np.nan)
    for i in range(len(state)):
        walk = walk + dense.fresh(sources[0].drift * np.eye(plan.dimension))
        bases = [[s.w_star, *(c.w_star for c in s.changes if c.at <= i)][-1] for s in sources]
        for k, node in enumerate(plan.nodes):
            if any(life.start == i for life in node.lives[1:]):
                nodes[k] = dense.start(k, i)
            if state[i, k] == State.RUNNING and i % length == 0:
                published[k, i] = dense.adapt(k, nodes[k], i, walk + dense.constant(bases[k]))

        for k in np.flatnonzero(state[i] != State.DOWN):
            joining, node = state[i, k] == State.JOINING, nodes[k]
            if (i + 1) % length == 0:
                earlier = used[i - length] if i >= length else np.full(len(plan.links), INITIAL)
                places = [
                    (
                        zero if stamp == INITIAL else published[link.sender, stamp],
                        link.weight,
                        i - stamp,
                        stamp >= 0 and (joining or stamp != before),
                    )
                    for link, stamp, before in zip(plan.links, used[i], earlier, strict=True)
                    if link.receiver == k and stamp != LEFT_OUT
                ]
                if not joining:
                    own = node.w if dense.consensus else node.psi
                    places.insert(0, (own, plan.nodes[k].self_weight, length - 1, True))
                if places:
                    dense.combine(node, i, places, joining)
            optimum = np.linalg.solve(sum(covariances), sum(map(np.dot, covariances, bases)))
            if isinstance(plan.reference, tuple):
                reference = dense.constant(plan.reference)
            else:
                reference = walk + dense.constant(bases[k] if plan.reference == "own" else optimum)
            error = reference - node.estimate
            msd[i, k], mean[i, k] = np.square(error).sum(), error[:, 0]
            emse[i, k] = np.trace(covariances[k] @ error @ error.T)
    return msd, emse, mean
