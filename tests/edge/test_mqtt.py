"""The MQTT output, against Mosquitto and read back by mosquitto_sub."""

import json
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing
from urllib.parse import unquote

import pytest
import yaml
from cryptography.hazmat.primitives import serialization
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.errors import PitlampError
from pitlamp.model import About, Quality, Sample
from pitlamp_edge.agent import Agent
from pitlamp_edge.clock import read_clocks
from pitlamp_edge.config import load_config
from pitlamp_edge.mqtt.messages import escaped
from pitlamp_edge.mqtt.publisher import Publisher
from pitlamp_edge.mqtt.settings import CURSOR, MqttSettings
from pitlamp_edge.spool import database, records
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.uplink.settings import UplinkSettings
from tests.support.frames import read
from tests.support.mosquitto import PASSWORD, Mosquitto, samples_in, statuses_in
from tests.support.processes import pitlamp
from tests.support.recipients import localhost_tls
from tests.support.waiting import eventually

MARCH = 1_772_375_400_250_000  # date -ud 2026-03-01T14:30:00.25 +%s%6N


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    yield broker
    broker.end()


@pytest.fixture
def spool(tmp_path):
    with closing(database.connect(tmp_path)) as spool:
        keep_cursors(spool, [CURSOR])
        yield spool


def section(broker, **changes):
    return {
        "url": f"mqtts://localhost:{broker.tls}",
        "prefix": "pit/north",
        "ca_file": str(broker.pem),
        "username": "edge",
        "password": PASSWORD,
    } | changes


def publisher(broker, spool, **changes):
    return Publisher(MqttSettings(**section(broker, **changes)), spool)


def edge_file(folder, mqtt, port="port"):
    config = {"version": 1, "data_dir": ".", "sources": [{"port": str(port)}], "mqtt": mqtt}
    (folder / "edge.yaml").write_text(yaml.safe_dump(config | {"archive": {"enabled": False}}))
    return folder / "edge.yaml"


def put(spool, *samples):
    records.append(spool, list(samples), read_clocks())


def flows(numbers, asset="Pump"):
    return [Sample(asset, "flow", MARCH + number, number) for number in numbers]


def waiting(spool, name=CURSOR):
    return Outbox(spool, name).backlog().samples


def deliver(publisher):
    while publisher.send_next():
        pass
    publisher.close()


def until_offline(heard, times=1):
    eventually(lambda: statuses_in(heard()).count("offline") >= times)
    return heard()


def values_in(heard):
    return [sample["value"] for sample in samples_in(heard)]


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_a_consumer_gets(broker, spool, protocol):
    heard = broker.reader()
    put(
        spool,
        Sample("Pump #2", "flow", MARCH, 12.5, about=About(unit="m³/h")),
        Sample("$SYS/Łódź", "a+b 100%\uffff", MARCH + 1, None, text='say "hi"\n'),
        Sample("Pump #2", "flow", MARCH + 2, None, Quality.BAD),
    )
    deliver(publisher(broker, spool, protocol=protocol))

    assert [(each.topic, each.qos) for each in until_offline(heard)] == [
        ("pit/north/status", 1),
        ("pit/north/Pump %232/flow", 1),
        ("pit/north/%24SYS%2FŁódź/a%2Bb 100%25%EF%BF%BF", 1),
        ("pit/north/Pump %232/flow", 1),
        ("pit/north/status", 1),
    ]
    first, string, bad = samples_in(heard())
    assert first == {
        "version": 1,
        "asset": "Pump #2",
        "point": "flow",
        "time": "2026-03-01T14:30:00.250000Z",
        "value": 12.5,
        "text": None,
        "quality": "good",
        "unit": "m³/h",
    }
    assert (string["asset"], string["text"], string["unit"]) == ("$SYS/Łódź", 'say "hi"\n', None)
    assert (bad["value"], bad["quality"], bad["unit"]) == (None, "bad", "m³/h")
    assert broker.logged("Received SUBSCRIBE") == 1  # the reader's

    late = broker.reader()
    eventually(lambda: len(late()) == 3)
    assert statuses_in(late()) == ["offline"]
    assert sorted(samples_in(late()), key=lambda sample: sample["time"]) == [string, bad]


def test_by_asset_many_samples_share_a_message_and_none_is_retained(broker, spool):
    heard = broker.reader()
    first = Sample("status", "a/b", MARCH, 12.5, about=About(unit="m³/h"))
    put(spool, first, *flows(range(501), "Pump #2"), first._replace(time=MARCH + 1, about=None))
    deliver(publisher(broker, spool, layout="by_asset"))

    messages = until_offline(heard)[1:-1]
    assert [each.topic for each in messages] == [
        "pit/north/status/samples",
        *["pit/north/Pump %232/samples"] * 2,
    ]
    few, full, rest = (json.loads(each.payload) for each in messages)
    fields = {"point": "a/b", "value": 12.5, "text": None, "quality": "good", "unit": "m³/h"}
    times = ["2026-03-01T14:30:00.250000Z", "2026-03-01T14:30:00.250001Z"]
    samples = [fields | {"time": time} for time in times]
    assert few == {"version": 1, "asset": "status", "samples": samples}
    assert [each["value"] for each in full["samples"] + rest["samples"]] == list(range(501))

    late = broker.reader()
    deliver(publisher(broker, spool))
    assert {each.topic for each in until_offline(late, 2)} == {"pit/north/status"}


def test_without_retain_only_the_status_is_kept(broker, spool):
    put(spool, *flows([1]))
    deliver(publisher(broker, spool, retain=False))
    late = broker.reader()
    deliver(publisher(broker, spool))
    assert [(each.payload, each.retain) for each in until_offline(late, 2)] == [
        ("offline", 1),
        ("online", 0),
        ("offline", 0),
    ]


def test_a_sample_from_a_backlog_is_not_retained(broker, spool):
    heard = broker.reader()
    put(spool, *flows([5, 1, 2]))
    deliver(publisher(broker, spool))

    assert values_in(until_offline(heard)) == [5, 1, 2]
    later = broker.reader()
    assert eventually(lambda: values_in(later())) == [5]


def test_a_unit_outlasts_a_restart_and_changes_with_its_profile(broker, spool):
    heard = broker.reader()
    put(spool, Sample("Pump", "flow", MARCH, 0, about=About(unit="l/s")))
    deliver(publisher(broker, spool))
    put(spool, *flows([1]), Sample("Pump", "flow", MARCH + 2, 2, about=About(unit="m³/h")))
    put(spool, *flows([3]), Sample("Pump", "flow", MARCH + 4, 4, about=About()))
    deliver(publisher(broker, spool))
    units = [sample["unit"] for sample in samples_in(until_offline(heard, 2))]
    assert units == ["l/s", "l/s", "m³/h", "m³/h", None]


def test_a_broker_that_is_away_holds_up_no_uplink_and_gets_all_in_order(broker, spool):
    keep_cursors(spool, [CURSOR, "mqtt"])
    output, uplink = publisher(broker, spool), Outbox(spool, "mqtt")
    assert not output.send_next()
    broker.stop()

    for number in range(0, 1000, 100):
        put(spool, *(flows([n], f"Pump {n % 7}")[0] for n in range(number, number + 100)))
    for cause in ("lost the connection", "cannot reach"):
        with pytest.raises(PitlampError, match=cause):
            output.send_next()
    uplink.acknowledged(uplink.next_batch())
    assert (waiting(spool, "mqtt"), waiting(spool)) == (0, 1000)

    broker.start()
    heard = broker.reader()
    deliver(output)
    assert values_in(until_offline(heard)) == list(range(1000))
    assert spool.execute("SELECT count(*) FROM records").fetchone() == (0,)


def test_a_refused_message_stops_the_cursor_and_repeats_can_be_told(broker, spool):
    broker.allow("pit/north/status", "pit/north/Pump/#")
    heard, output = broker.reader(), publisher(broker, spool)
    put(spool, *flows(range(50)), *flows([50], "Fan"), *flows(range(51, 100)))
    with pytest.raises(PitlampError, match="on 'pit/north/Fan/flow': Not authorized"):
        output.send_next()
    assert waiting(spool) == 100
    until_offline(heard)

    broker.allow("#")
    deliver(output)
    assert waiting(spool) == 0
    values = values_in(until_offline(heard, 2))
    assert values[:50] + values[-50:] == list(range(100))
    assert values.count(49) == 1
    assert len({each.payload for each in heard() if "Pump" in each.topic}) == 99


def test_what_a_dying_broker_has_not_acknowledged_stays(broker, spool):
    output = publisher(broker, spool)
    assert not output.send_next()
    broker.process.send_signal(signal.SIGSTOP)
    put(spool, *flows(range(5)))
    # The kill comes only once the publisher has read its samples from the spool.
    spool.set_trace_callback(lambda sql: "FROM records" in sql and broker.process.kill())
    with pytest.raises(PitlampError, match="lost the connection"):
        output.send_next()
    assert waiting(spool) == 5


def test_each_failure_to_connect_names_its_cause(broker, spool, tmp_path):
    other, locked = localhost_tls(tmp_path)[1], tmp_path / "locked.pem"
    locked.write_bytes(
        serialization.load_pem_private_key(broker.pem.read_bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"secret"),
        )
    )
    mutual = {"url": f"mqtts://localhost:{broker.mutual}"}
    proven = mutual | {"certificate_file": broker.pem}
    put(spool, *flows([1]))
    for changes, cause in [
        ({"password": "wrong"}, "refused the connection: .*check username and password"),
        ({"password": "wrong", "protocol": "3.1.1"}, "check username and password"),
        ({"username": None, "password": None}, "'pit/north/status': Not authorized"),
        ({"ca_file": None}, "is not trusted: self.signed"),
        ({"ca_file": other}, "is not trusted"),
        ({"url": f"mqtts://127.0.0.1:{broker.tls}"}, "is not trusted: IP address mismatch"),
        ({"ca_file": tmp_path / "gone"}, "cannot read ca_file .*gone: No such file"),
        ({"ca_file": broker.log}, "holds no PEM certificate"),
        ({"url": f"mqtts://localhost:{broker.plain}"}, "cannot agree on TLS"),
        ({"url": f"mqtt://localhost:{broker.tls}", "ca_file": None}, "may want TLS"),
        (mutual, "may want a client certificate"),
        (proven | {"key_file": tmp_path / "gone"}, "cannot read key_file"),
        (proven | {"key_file": other}, "that certificate's key"),
        (proven | {"key_file": locked}, "has a passphrase"),
    ]:
        with pytest.raises(PitlampError, match=cause):
            publisher(broker, spool, **changes).send_next()
    assert waiting(spool) == 1

    deliver(publisher(broker, spool, **proven))
    assert waiting(spool) == 0


def test_a_server_that_is_no_broker_is_an_ordinary_failure(spool):
    def answer():
        with server.accept()[0] as client:
            client.recv(1000)
            client.sendall(b"\x20\x01\x00")  # a CONNACK that is a byte short

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, daemon=True).start()
        settings = MqttSettings(url=f"mqtt://127.0.0.1:{server.getsockname()[1]}", prefix="pit")
        with pytest.raises(PitlampError, match=r"does not answer in MQTT|hung up"):
            Publisher(settings, spool).send_next()


def test_the_agent_leaves_its_will_when_killed_and_says_goodbye_when_stopped(
    broker, services, wire, tmp_path
):
    heard, file = broker.reader(), edge_file(tmp_path, section(broker), wire.link)
    edge = services.start("edge", "run", file)
    edge.says("listening")
    wire.send(read(1, 0, [41, 42]))
    eventually(lambda: 42 in values_in(heard()))
    edge.kill()
    assert statuses_in(until_offline(heard)) == ["online", "offline"]
    assert not broker.logged("Received DISCONNECT")
    late = broker.reader()
    assert eventually(lambda: statuses_in(late())) == ["offline"]

    edge.start()
    edge.says("MQTT: connected")
    edge.says("listening")
    assert edge.stop() == 0
    *_, last_sample, goodbye = until_offline(heard, 2)
    assert (last_sample.topic, goodbye.payload) == ("pit/north/bus/online", "offline")
    assert samples_in([last_sample])[0]["quality"] == "stale"
    eventually(lambda: broker.logged("Received DISCONNECT"))
    assert "(mqtt): 0 samples waiting" in pitlamp("edge", "status", file).stdout


def test_once_waits_for_the_broker_and_logs_why(broker, wire, tmp_path, caplog):
    heard, late_file = broker.reader(), tmp_path / "late.pem"
    config = load_config(edge_file(tmp_path, section(broker, ca_file="late.pem"), wire.link))
    agent = Agent(config, threading.Event())
    running = threading.Thread(target=agent.run, kwargs={"once": True}, daemon=True)
    running.start()
    with closing(database.connect(tmp_path)) as spool:
        eventually(lambda: waiting(spool))
        wire.send(read(1, 0, [41, 42]))
        eventually(lambda: waiting(spool) >= 4)
        wire.unplug()
        eventually(lambda: f"MQTT: cannot read ca_file {late_file}: No such file" in caplog.text)
        assert running.is_alive()

        late_file.symlink_to(broker.pem)
        eventually(lambda: not running.is_alive())
        assert waiting(spool) == 0
    assert 42 in values_in(until_offline(heard))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"url": "mqtt://broker.example"}, "in the clear"),
        ({"url": "https://localhost"}, "'mqtts' or 'mqtt'"),
        ({"url": "mqtts://edge:hunter2@localhost"}, "not in the url"),
        ({"url": "mqtts://localhost/topic"}, "ends after its port"),
        ({"url": "mqtt://localhost", "ca_file": "ca.pem"}, "only with mqtts://"),
        ({"prefix": "pit/#"}, "cannot hold '#'"),
        ({"prefix": "$SYS"}, r"cannot hold '\$'"),
        ({"prefix": "pit/"}, "start or end with /"),
        ({"layout": "by_asset", "retain": True}, "cannot be retained"),
        ({"password": "hunter2"}, "needs a username"),
        ({"key_file": "key.pem"}, "needs a certificate_file"),
    ],
)
def test_mistakes_in_the_file(tmp_path, changes, cause):
    with pytest.raises(PitlampError, match=rf"line \d+: mqtt.*{cause}") as refusal:
        load_config(edge_file(tmp_path, {"url": "mqtts://localhost", "prefix": "pit"} | changes))
    assert "hunter2" not in str(refusal.value)


def test_addresses_that_are_taken():
    def address(url, **more):
        settings = MqttSettings(url=url, prefix="pit", **more)
        return settings.host, settings.port

    assert address("mqtts://broker.example") == ("broker.example", 8883)
    assert address("mqtt://[::1]") == ("::1", 1883)
    assert address("mqtt://broker.example:99/", allow_plain_tcp=True) == ("broker.example", 99)


def test_check_finds_a_missing_file_without_loading_paho(tmp_path):
    file = edge_file(tmp_path, {"url": "mqtts://localhost", "prefix": "pit", "ca_file": "gone"})
    code = "import sys; sys.modules['paho'] = None; from pitlamp.cli import main; main()"
    command = [sys.executable, "-c", code, "edge", "check", file]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode
    assert f"cannot read ca_file {tmp_path}/gone: No such file" in result.stderr


def test_no_uplink_can_share_the_cursor():
    with pytest.raises(ValueError, match="should match pattern"):
        UplinkSettings(name=CURSOR, url="https://localhost")


@given(st.text(st.characters(codec="utf-8") | st.sampled_from("/+#$%2F\0"), min_size=1))
def test_any_name_is_one_level_that_gives_the_name_back(name):
    assert unquote(escaped(name)) == name
    assert not set(escaped(name)) & set("/+#$\0")
