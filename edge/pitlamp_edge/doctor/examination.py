"""Every check of an edge, in the order in which one fault can cause the next."""

from pathlib import Path

from pydantic import BaseModel, Secret, SecretStr

from pitlamp.errors import PitlampError
from pitlamp.process.doctor import certificates, machine, network
from pitlamp.process.doctor.findings import Findings, fault, guarded, ok, warning
from pitlamp_edge.config import EdgeConfig, load_config
from pitlamp_edge.damaged_files import only_looking
from pitlamp_edge.doctor import field_ports, uplinks
from pitlamp_edge.doctor.running_agent import RunningAgent
from pitlamp_edge.edge_key import KEY_FILE, NEXT_KEY_FILE
from pitlamp_edge.mqtt.settings import MqttSettings
from pitlamp_edge.mqtt.tls import tls_context
from pitlamp_edge.sources.opcua_client.settings import OpcUaSettings
from pitlamp_edge.uplink.identity import read_key


def examine(file: Path) -> Findings:
    with only_looking():
        yield from _examine(file)


def _examine(file: Path) -> Findings:
    try:
        config = load_config(file)
    except PitlampError as error:
        yield fault("settings", str(error), "correct it; docs/reference/edge.md has every key")
        return
    agent = RunningAgent(config.data_dir)
    yield ok("settings", f"{file} is valid; {agent}")

    yield from guarded("permissions", machine.data_folder(config.data_dir))
    yield from guarded("permissions", _secrets(file, config))
    yield from guarded("certificates", _key(config.data_dir))
    yield from guarded("disk", machine.disk(config.data_dir))
    yield from machine.clock()
    for source in config.sources:
        yield from guarded("ports", field_ports.examine(source, agent))
    yield from _listeners(config, agent)
    for uplink in config.uplinks:
        yield from guarded("reachability", uplinks.examine(uplink, config.data_dir))
    if config.mqtt:
        yield from guarded("reachability", _broker(config.mqtt))


def _secrets(file: Path, config: EdgeConfig) -> Findings:
    sections: list[BaseModel | None] = [*config.sources, *config.uplinks, config.mqtt]
    if any(isinstance(value, Secret | SecretStr) for each in sections if each for _, value in each):
        yield from machine.secret_file(file)
    for source in config.sources:
        if isinstance(source, OpcUaSettings):
            yield from machine.secret_file(source.password_file)
            remedy = "fetch the server's present certificate"
            yield from certificates.lifetime_of_file(source.server_certificate, remedy)


def _key(data_dir: Path) -> Findings:
    if (path := data_dir / KEY_FILE).exists():
        yield from machine.secret_file(path)
        try:
            yield ok("certificates", f"the edge's key is {read_key(path).thumbprint()}")
        except PitlampError:
            remedy = (
                "restart the agent, which takes the spare copy; failing that,"
                " remove it and enrol with a new token"
            )
            yield fault("certificates", f"{path} is damaged", remedy)
    if (data_dir / NEXT_KEY_FILE).exists():
        remedy = "run `pitlamp edge rotate-key` again"
        yield warning("certificates", "a rotation of the key is unfinished", remedy)


def _listeners(config: EdgeConfig, agent: RunningAgent) -> Findings:
    def examine_port(what: str, host: str, port: int) -> Findings:
        return network.listening_port(what, host, port, lambda: agent.listens_on(port))

    if server := config.opcua_server:
        yield from examine_port("the OPC UA server", server.host, server.port)
    if config.status_address:
        host, _, port = config.status_address.rpartition(":")
        yield from examine_port("status_address", host.strip("[]"), int(port))


def _broker(mqtt: MqttSettings) -> Findings:
    """No session is opened: one with the agent's client id would throw the agent out."""
    try:
        tls_context(mqtt)
    except PitlampError as error:
        yield fault("certificates", f"MQTT: {error}", "see docs/reference/outputs.md#mqtt")
    else:
        yield from machine.secret_file(mqtt.key_file or mqtt.certificate_file)
        yield from certificates.lifetime_of_file(mqtt.certificate_file, "have it issued anew")
    yield from network.tcp_server("the MQTT broker", mqtt.host, mqtt.port)
