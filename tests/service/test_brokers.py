"""Setpoints reach brokers of every habit, and stay there."""

import json
from contextlib import closing

import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.connections.broker import BrokerError, BrokerSession
from parkgrid.scheduler.connections.fields import Broker
from tests.support.brokers import certificate, retained_at, strict_broker
from tests.support.servers import mosquitto
from tests.support.service import SMALL_SITE

MESSAGES = [(f"park/{number}", "1", 3600) for number in range(25)]


def send(port, messages=MESSAGES, **keys):
    with closing(BrokerSession(Broker(host="127.0.0.1", port=port, **keys))) as session:
        session.send_retained(messages)


def announcing(service, server, keys="", text=SMALL_SITE):
    output = f'mqtt={{host="127.0.0.1", port={server.port}{keys}}}'
    return service(output, "redispatch.enabled=false", 'plan.at="23:00"', text=text).load()


@pytest.mark.parametrize("receive_maximum", [3, 10])
def test_no_more_is_under_way_than_the_broker_allows(receive_maximum):
    with strict_broker(receive_maximum) as (port, topics):
        send(port)
    assert topics == [topic for topic, *_ in MESSAGES]


def test_a_broker_without_version_5_is_named_as_such_and_can_be_used():
    with strict_broker() as (port, topics):
        with pytest.raises(BrokerError, match=r'protocol = "3\.1\.1"'):
            send(port)
        send(port, protocol="3.1.1")
    assert len(topics) == len(MESSAGES)


@pytest.mark.parametrize(
    ("setting", "cause", "kept"),
    [
        ("max_packet_size 200", "park/big: it takes only 200 bytes", 25),
        ("acl_file {folder}/rights", "park/big: Not authorized", 25),
        ("retain_available false", "does not take retained messages", 0),
    ],
    ids=["size", "rights", "retaining"],
)
def test_a_refused_message_is_explained_and_holds_up_no_other(tmp_path, setting, cause, kept):
    (tmp_path / "rights").write_text("topic deny park/big\ntopic readwrite #\n")
    with closing(mosquitto(tmp_path, f"allow_anonymous true\n{setting.format(folder=tmp_path)}")) as server:
        with pytest.raises(BrokerError, match=cause):
            send(server.port, [("park/big", "1" * 500, 3600), *MESSAGES])
        assert len(retained_at(server)) == kept


def test_a_client_certificate_is_shown_and_its_absence_explained(tmp_path):
    (theirs, their_key), (ours, our_key) = certificate(tmp_path, "broker"), certificate(tmp_path, "park")
    settings = f"certfile {theirs}\nkeyfile {their_key}\ncafile {ours}\nrequire_certificate true\nallow_anonymous true"
    with closing(mosquitto(tmp_path, settings)) as server:
        keys = {"tls": True, "ca_file": str(theirs)}
        with pytest.raises(BrokerError, match="cert_file"):
            send(server.port, **keys)
        with pytest.raises(InputError, match="belong together"):
            send(server.port, **keys, cert_file=str(ours), key_file=str(their_key))
        send(server.port, **keys, cert_file=str(ours), key_file=str(our_key))


def test_setpoints_go_out_under_their_own_client_id(service, tmp_path):
    (tmp_path / "rights").write_text("pattern readwrite %c/#\ntopic read #\n")
    with closing(mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/rights")) as server:
        park = announcing(service, server, ', prefix="plant-7", client_id="plant-7"')
        assert "announce mqtt" in park.run().done and "plant-7/small/plan" in retained_at(server)
        source = f'source.feed={{kind="mqtt", host="127.0.0.1", port={server.port}, series.wind.topic="a"}}'
        output = f'mqtt={{host="127.0.0.1", port={server.port}, client_id="plant-7"}}'
        assert (
            "announce mqtt" in service(output, source, "source.feed.client_id=plant-7").run("2024-06-11T16:00").failed
        )
    assert "Give each its own" in park.sql("SELECT message FROM job_history WHERE status = 'failed'")[0].message


def test_what_a_restart_made_the_broker_forget_is_sent_again(service, broker):
    park = announcing(service, broker)
    park.run("2024-06-11T15:00")
    before = retained_at(broker)
    assert "parkgrid/small/schedule/2024-06-11" in before and not park.run("2024-06-11T15:01").done
    for moment in ("15:02", "16:00"):
        broker.close()
        broker.start()
        assert not retained_at(broker)
        assert "announce mqtt" in park.run(f"2024-06-11T{moment}").done
        assert retained_at(broker).keys() == before.keys()


def test_with_version_3_1_1_what_has_expired_is_withdrawn(service, broker):
    park = announcing(service, broker, ', protocol="3.1.1"')
    park.run("2024-06-11T15:00")
    assert "parkgrid/small/schedule/2024-06-11" in retained_at(broker)
    park.run("2024-06-12T00:10")
    assert list(retained_at(broker, "parkgrid/small/schedule/+")) == ["parkgrid/small/schedule/2024-06-12"]
    assert json.loads(retained_at(broker)["parkgrid/small/plan"])["valid_from"] == "2024-06-12T00:00+02:00"
    assert not park.run("2024-06-12T00:12").done and park.metrics()["outbox_pending"] == 0
