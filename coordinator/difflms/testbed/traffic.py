"""The counts and timings that the proxy and the nodes send in, gathered for each link."""

from collections import Counter
from collections.abc import Iterable, Sequence

from difflms.channel.latencies import Latencies
from difflms.plan import Plan
from difflms.record.broadcasts import with_air
from difflms.record.trace import LinkTraffic
from difflms.results.facts import Death, Silence
from difflms_node.live.control import Outage, Report, Tally


class TrafficCounts:
    def __init__(self, plan: Plan) -> None:
        self.lateness = Latencies()
        self.lags = Latencies()
        """In direct mode: how far into their iterations the nodes published."""
        self.overruns = 0
        self.rejected: Counter[str] = Counter()
        """By the nodes and the coordinator; see `all_rejected`."""
        self._plan = plan
        self._tally: Tally | None = None
        self._outages: dict[tuple[int, int | None, int], Outage] = {}
        self._published = [0] * len(plan.nodes)
        self._delivered = [0] * len(plan.links)
        self._latencies = [Latencies() for _ in plan.links]

    def follow(self, plan: Plan) -> None:
        """Take up a plan with one more event."""
        for index, (old, new) in enumerate(zip(self._plan.links, plan.links, strict=True)):
            if plan.clock == "virtual" and not plan.radio and old.constant and not new.constant:
                # So far the proxy has told only what this link's latency is, and not how often.
                self._latencies[index] = Latencies()
                if self._tally and (forwarded := self._tally.forwarded[index]):
                    self._latencies[index].extend([old.channel.latency_ns], forwarded)
        self._plan = plan

    def add_report(self, node: int, links: list[int], report: Report) -> None:
        self._published[node] += report.published
        self.overruns += report.overruns
        self.rejected.update(report.rejected)
        for lag_ns in report.lags_ns:
            self.lags.add(lag_ns)
        for link, count, times in zip(links, report.delivered, report.latencies_ns, strict=False):
            self._delivered[link] += count
            for latency_ns in times:
                self._latencies[link].add(latency_ns)

    def add_tally(self, tally: Tally) -> None:
        self._tally = tally
        timings = (*tally.latencies_ns, tally.lateness_ns)
        for histogram, times in zip((*self._latencies, self.lateness), timings, strict=False):
            for latency_ns in times:
                histogram.add(latency_ns)

    def add_outages(self, node: int, outages: Iterable[Outage]) -> None:
        for outage in outages:
            self._outages[node, outage.peer, outage.start] = outage

    def cut_off(self, *, still: bool) -> list[int]:
        """The nodes that have lost touch with a peer at some time, or `still` have."""
        outages = self._outages.items()
        return sorted({node for (node, _, _), each in outages if not still or each.stop is None})

    def silences(self, deaths: Sequence[Death]) -> tuple[Silence, ...]:
        """A node that lost the proxy lost all its links, for a redial breaks both directions."""
        spells: set[tuple[int, int, int | None]] = set()
        for (node, peer, _), outage in self._outages.items():
            if peer is not None and self._was_down(peer, outage, deaths):
                continue
            for index, link in enumerate(self._plan.links):
                ends = (link.sender, link.receiver)
                if node in ends if peer is None else ends == (peer, node):
                    spells.add((index, outage.start, outage.stop))
        return _merged(spells)

    def _was_down(self, node: int, outage: Outage, deaths: Sequence[Death]) -> bool:
        """A neighbour that is down is silent too, with nothing wrong on the way to it."""
        spans = self._plan.spans(node)
        up = any(start <= outage.start and outage.noticed < stop for start, stop in spans)
        return not up or any(d.node == node and d.iteration <= outage.noticed for d in deaths)

    def all_rejected(self) -> dict[str, int]:
        return dict(self.rejected + Counter(self._tally.rejected if self._tally else {}))

    def traffic(self, *, settled: bool) -> tuple[LinkTraffic, ...]:
        """Until a run is `settled`, a message that was not read may just be on its way."""
        traffic = []
        for index, link in enumerate(self._plan.links):
            sent = forwarded = self._published[link.sender]
            lost = 0
            if tally := self._tally:
                # What a node published, and the proxy never saw, was dropped on the way there.
                unseen = max(sent - tally.sent[index], 0) if settled else 0
                sent, lost = tally.sent[index] + unseen, tally.lost[index]
                forwarded = tally.forwarded[index] + unseen
            traffic.append(
                LinkTraffic(
                    sent=sent,
                    delivered=self._delivered[index],
                    lost=lost,
                    dropped=max(forwarded - self._delivered[index], 0) if settled else 0,
                    latency_p50_ms=self._latencies[index].quantile_ms(0.5),
                    latency_p99_ms=self._latencies[index].quantile_ms(0.99),
                )
            )
        if self._tally and self._tally.air:
            return with_air(self._plan, traffic, self._tally.air)
        return tuple(traffic)


def _merged(spells: Iterable[tuple[int, int, int | None]]) -> tuple[Silence, ...]:
    """Both ends of a link may have been cut off at once."""
    merged: list[Silence] = []
    for link, start, stop in sorted(spells, key=lambda spell: spell[:2]):
        last = merged[-1] if merged else None
        if last and last.link == link and (last.stop is None or start <= last.stop):
            stop = None if last.stop is None or stop is None else max(last.stop, stop)
            start = merged.pop().start
        merged.append(Silence(link=link, start=start, stop=stop))
    return tuple(merged)
