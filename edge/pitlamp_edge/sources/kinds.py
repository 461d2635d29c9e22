"""The kinds of source, by name. A driver, and its library, is imported only if it is used."""

from pkgutil import resolve_name
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, ValidationInfo

from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.source import Outlets, Source

DEFAULT_KIND = "modbus_listener"


class _Kind(NamedTuple):
    """Both are in the folder that has the kind's name."""

    settings: str
    driver: str


KINDS = {
    "bus_tap": _Kind("settings:TapSettings", "tap:BusTap"),
    "drive_logger": _Kind("settings:DriveLoggerSettings", "logger:DriveLogger"),
    "hart_sensor": _Kind("settings:HartSensorSettings", "listener:BoardListener"),
    "io_modules": _Kind("settings:IoSettings", "host:Host"),
    "modbus_listener": _Kind("settings:ListenerSettings", "listener:Listener"),
    "modbus_poller": _Kind("settings:PollerSettings", "poller:Poller"),
    "opcua_client": _Kind("settings:OpcUaSettings", "client:OpcUaClient"),
}


def make_source(settings: SourceSettings, outlets: Outlets) -> Source[Any]:
    driver: type[Source[Any]] = _load(settings.kind, KINDS[settings.kind].driver)
    return driver(settings, outlets)


def _of_its_kind(source: object, info: ValidationInfo) -> object:
    if isinstance(source, SourceSettings):
        return source
    if not isinstance(source, dict):
        raise ValueError("expected `key: value` lines")
    kind = source.get("kind", DEFAULT_KIND)
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"there is no kind {kind!r}; the kinds are {', '.join(KINDS)}")
    return _load(kind, KINDS[kind].settings).model_validate(source, context=info.context)


def _load(kind: str, name: str) -> Any:
    return resolve_name(f"{__package__}.{kind}.{name}")


AnySourceSettings = Annotated[SourceSettings, BeforeValidator(_of_its_kind)]
