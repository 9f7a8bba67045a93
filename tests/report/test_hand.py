"""Injection from the live page."""

import http.client
import json
import signal
from urllib.parse import urlsplit

import pytest

import difflms
from tests.support import wait_for
from tests.testbed.rig import ENDLESS

pytestmark = pytest.mark.long
KILL = {"action": "kill", "node": "n2"}


def watched(rig):
    run = rig.run(ENDLESS, "--clock=wall", "--set=period=50ms", "--set=slowdown=1", "--serve", "0")
    address = next(line for line in run.stderr if "#token=" in line).split()[-1]
    rig.rows(1)
    return run, *address.split("#token=")


def test_the_server_takes_events_only_with_its_token_and_from_its_own_page(rig):
    run, url, token = watched(rig)
    own = {"Authorization": f"Bearer {token}", "Origin": url.rstrip("/")}

    def post(event, headers):
        connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)
        connection.request("POST", "/inject", json.dumps(event), headers)
        response = connection.getresponse()
        return response.status, json.load(response)

    for headers in (
        {},
        own | {"Authorization": "Bearer ä"},
        own | {"Origin": "http://example.org"},
        own | {"Origin": "null"},
        own | {"Origin": "http://example.org", "Host": "example.org"},
    ):
        assert post(KILL, headers)[0] == 403
    for event in ([], {"action": "set", "from": "n0", "to": "n1", "trace": "a"}, {"action": "x"}):
        assert post(event, own)[0] == 400
    status, reply = post(KILL, own)
    run.send_signal(signal.SIGTERM)
    events = rig.end(run)[1]["events"]
    assert status == 200 and events == [{"at": reply["at"], "action": "kill", "nodes": ["n2"]}]
    assert not any(token.encode() in path.read_bytes() for path in rig.out.iterdir())


@pytest.mark.browser
def test_a_click_changes_a_link_and_a_node_and_theory_answers(visit, rig):
    run, url, token = watched(rig)
    page = visit(url)
    chart = "document.querySelector('#msd')"
    theory = f"{chart}.data?.find((t) => t.name.includes('theory, for the plan'))?.y.at(-1)"
    before_db = wait_for(lambda: page.evaluate(theory), "theory")
    assert page.is_hidden("#hand")

    page.goto(f"{url}#token={token}")
    page.wait_for_selector("#hand:has-text('Click a node')")
    page.locator("#network .chart").scroll_into_view_if_needed()

    def click_between(*nodes):
        points = page.locator("#network .scatterlayer .trace:last-child .point")
        boxes = wait_for(lambda: [points.nth(k).bounding_box() for k in nodes], "the nodes")
        x, y = (
            sum(box[key] + box[size] / 2 for box in boxes) / len(boxes)
            for key, size in (("x", "width"), ("y", "height"))
        )
        page.mouse.click(x, y)

    click_between(0, 1)
    page.fill("#hand [name=latency]", "400")
    page.fill("#hand [name=loss]", "10")
    page.click("#hand button:has-text('Set')")
    page.wait_for_selector("#hand p:has-text('Set: takes effect')")
    click_between(2)
    page.click("#hand button:has-text('Kill')")
    page.wait_for_selector("#hand p:has-text('Kill: takes effect')")
    wait_for(lambda: page.evaluate(f"{chart}.layout.shapes.length") == 2, "both marks")
    wait_for(lambda: abs(page.evaluate(theory) - before_db) > 0.2, "theory's answer")
    run.send_signal(signal.SIGTERM)
    rig.end(run)
    page.wait_for_selector("#hand", state="hidden")

    changed, killed = difflms.Scenario.load(rig.out).event
    assert {changed.sender, changed.receiver} == {"n0", "n1"}
    assert (changed.latency, changed.loss, killed.node) == ("400ms", 0.1, "n2")
