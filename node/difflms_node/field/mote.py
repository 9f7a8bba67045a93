"""A neighbour that is a mote, which runs its own loop at the far end of a serial line."""

import logging
import time

import numpy as np

from difflms_node.field.neighbour import Introduction, Neighbour, News, Ours
from difflms_node.field.pacing import Delay
from difflms_node.field.recipe import Signature
from difflms_node.field.regression import Regression
from difflms_node.motes.link import Card, MoteLink
from difflms_node.motes.requests import Trait
from difflms_node.values import Floats


class Mote(Neighbour):
    def __init__(self, expected: str | None, url: str, own_name: str) -> None:
        super().__init__(expected, url, own_name)
        self._link = MoteLink(url)
        self._card: Card | None = None
        """The mote's, while it is admitted."""
        self._judged: Card | None = None
        self._told: tuple[Floats, int] | None = None
        self._trouble: str | None = None

    def listen(self, ours: Ours | None) -> None:
        if ours is None:
            return
        if (card := self._link.card) is not None and card != self._judged:
            model = Regression(
                target=card.target,
                features=card.features,
                intercept=card.intercept,
                scaling=card.scaling,
            )
            signature = Signature.of_built_in(card.rule, card.parameters)._replace(code=card.code)
            it = Introduction(card.name, model, signature, card.numbers)
            self._judged, self._card = card, None if self._admit(it, ours) is None else card
            self.heard |= self._card is None
            self._pass_on()
        if (news := self._link.take()) and news.card == self._card:
            self.heard = True
            psi = news.psi[self._positions]
            self._keep(psi, news.experience, Delay(news.age_s), (0, news.stamp), time.monotonic())
            self.received += 1
            self._count(news.stamp)

    def _check(self, it: Introduction, ours: Ours) -> None:
        super()._check(it, ours)
        theirs, mine = it.signature.parameters, ours.recipe.signature.parameters
        # The library's own rules have no parameters on their card.
        if theirs and theirs != mine:
            raise ValueError(f"its firmware has the parameters {theirs!r}, and ours are {mine!r}")

    def standing(self) -> News | None:
        stands = self._card is not None and Trait.SELECTIVE in self._card.traits
        return self.latest if stands and not self._trouble else None

    def tell(self, psi: Floats, experience: int) -> None:
        self._told = psi, experience
        self._pass_on()

    def tend(self) -> None:
        self.dropped = self._link.dropped
        trouble, before = self._link.trouble, self._trouble
        self._trouble = trouble
        if trouble and trouble != before:
            self.say(logging.WARNING, trouble)
        elif before and not trouble:
            self._forget()
            self._judged = None

    def close(self) -> None:
        self._link.close()

    def _pass_on(self) -> None:
        if self._card is not None and self._told is not None:
            psi, experience = self._told
            if not len(psi):  # The rule has not spoken yet, and the mote answers only a ψ.
                psi, experience = np.zeros(self._card.numbers), 0
            in_its_order = np.empty_like(psi)
            in_its_order[self._positions] = psi
            self._link.tell(self._card, in_its_order, experience)
