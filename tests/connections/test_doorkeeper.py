"""Who is let in, and what the listener says of those who are not."""

import math
import shutil

import pytest

from difflms_node.connections import doorkeeper
from difflms_node.connections.keys import Keyring
from difflms_node.connections.transport import Transport
from tests.connections.ends import assert_carries, caller, listener
from tests.relay import Relay
from tests.support import wait_for


@pytest.fixture
def lab(tmp_path):
    with Transport(Keyring("coordinator", tmp_path / "lab")) as transport:
        yield transport


@pytest.fixture
def roof(tmp_path):
    with Transport(Keyring("roof", tmp_path / "roof")) as transport:
        yield transport


def test_a_refused_key_is_named_once_and_gets_in_when_it_is_listed(lab, roof, caplog):
    far, endpoint = listener(lab)
    with Relay(endpoint, delay_s=0.01) as relay:
        for _ in range(3):
            caller(roof, relay.endpoint, lab.keyring.public).send(b"unlisted")
        wait_for(lambda: caplog.messages, "the refusal")
        assert not far.poll(300)

        shutil.copy(roof.keyring.public_file, lab.keyring.folder)
        near = caller(roof, relay.endpoint, lab.keyring.public)

        near.send(b"listed")
        wait_for(lambda: far.recv() == b"listed", "the listed key's message")
    (said,) = caplog.messages
    assert f"key {roof.keyring.public.decode()} from 127.0.0.1" in said
    assert f"not in {lab.keyring.folder}" in said


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("stale key", "takes another key for ours"),
        ("no keys there", "has no keys, and we have"),
        ("no keys here", "uses keys, and we do not"),
    ],
)
def test_a_handshake_that_fails_before_any_key_is_explained(lab, roof, caplog, fault, complaint):
    shutil.copy(roof.keyring.public_file, lab.keyring.folder)
    with Transport() as plain:
        far, endpoint = listener(plain if fault == "no keys here" else lab)

        # The end that sees a mismatch first hangs up, so the listener does not see every one.
        def explained():
            near = caller(
                plain if fault == "no keys there" else roof, endpoint, roof.keyring.public
            )
            assert not far.poll(100)
            near.close()
            return caplog.messages

        (said,) = wait_for(explained, "the explanation")
    assert complaint in said and endpoint in said


def test_an_old_copy_of_a_renewed_key_is_spoken_of_only_if_it_lasts(lab, caplog, monkeypatch):
    def try_the_old_key():
        near = caller(lab, endpoint, lab.keyring.public)
        assert not far.poll(100)
        near.close()
        return caplog.messages

    monkeypatch.setattr(doorkeeper, "_RENEWAL_S", math.inf)
    folder = lab.keyring.folder
    with Transport(Keyring("coordinator", folder, secrets=folder / "new container")) as renewed:
        far, endpoint = listener(renewed)
        assert not any(try_the_old_key() for _ in range(3))
        monkeypatch.setattr(doorkeeper, "_RENEWAL_S", 0)
        assert "takes another key for ours" in wait_for(try_the_old_key, "the explanation")[0]


def test_a_listed_key_is_let_in_without_a_word(lab, roof, caplog):
    shutil.copy(roof.keyring.public_file, lab.keyring.folder)
    far, endpoint = listener(lab)

    assert_carries(roof, caller(roof, endpoint, lab.keyring.public), far)

    assert caplog.messages == []
