"""The ``control`` block: the links over which the daemon takes commands."""

from ipaddress import ip_address, ip_network
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from service.config.base import RelativePath, Section, SettingError

DEFAULT_HTTP_PORT = 8714


def _address(text: str) -> str:
    try:
        return str(ip_address("127.0.0.1" if text.lower() == "localhost" else text))
    except ValueError:
        raise ValueError(
            f"{text!r} is not an IP address: write one of this machine's, or 0.0.0.0 for all"
        ) from None


def _network(text: str) -> str:
    try:
        network = ip_network("127.0.0.1" if text.lower() == "localhost" else text, strict=False)
    except ValueError:
        raise ValueError(
            f"{text!r} is neither an IP address nor a network such as 192.168.7.0/24"
        ) from None
    if network.prefixlen == 0:
        raise ValueError(f"{text} would let anyone switch the current on: name the controller")
    return str(network)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Address = Annotated[str, AfterValidator(_address)]
Network = Annotated[str, AfterValidator(_network)]
HostName = Annotated[str, BeforeValidator(_lower), Field(pattern=r"^[a-z0-9][a-z0-9._-]*$")]
Port = Annotated[int, Field(ge=0, le=65535)]


class HttpSettings(Section):
    """The page and the API."""

    enabled: bool = True
    host: Address = "127.0.0.1"
    port: Port | None = None
    """Left out: 8714, or any free port when that is taken. 0: any free port."""
    token_file: RelativePath | None = None
    """Holds the token, which thus stays out of the config and the store. Made if missing."""
    names: Annotated[tuple[HostName, ...], BeforeValidator(_listed)] = ()
    """Host names that browsers may use, besides IP addresses and ``localhost``."""

    @model_validator(mode="after")
    def _token_beyond_loopback(self) -> Self:
        if self.enabled and self.token_file is None and not ip_address(self.host).is_loopback:
            raise SettingError(
                "host",
                f"other machines can reach {self.host}, so it needs a token: add "
                "`token_file: token.txt`, and the daemon will write a random one there",
            )
        return self


class ModbusTcpSettings(Section):
    """Modbus over a network. It has no authentication, so only listed clients are served."""

    enabled: bool = False
    host: Address = "127.0.0.1"
    port: Port = 5020
    allow: Annotated[tuple[Network, ...], BeforeValidator(_listed)] = ()
    """Addresses or networks of the clients. Left out: this machine only."""

    @model_validator(mode="after")
    def _clients_beyond_loopback(self) -> Self:
        if self.enabled and not self.allow and not ip_address(self.host).is_loopback:
            raise SettingError(
                "host",
                f"other machines can reach {self.host} and Modbus has no authentication: "
                "list the controller's address under `allow`",
            )
        return self


class ModbusRtuSettings(Section):
    """Modbus over a serial line, with 8 data bits. Naming a device switches it on."""

    device: RelativePath | None = None
    baud: int = Field(default=19200, ge=1200, le=921_600)
    parity: Annotated[Literal["even", "odd", "none"], BeforeValidator(_lower)] = "even"
    stop_bits: int = Field(default=1, ge=1, le=2)
    unit: int = Field(default=1, ge=1, le=247)
    """The instrument's address on the line."""
    echo: bool = False
    """Whether the adapter hears its own transmission, as some two-wire RS-485 ones do."""


class ControlSettings(Section):
    """Every link. The command line's socket is always on, and needs no setting."""

    http: HttpSettings = HttpSettings()
    modbus_tcp: ModbusTcpSettings = ModbusTcpSettings()
    modbus_rtu: ModbusRtuSettings = ModbusRtuSettings()

    @model_validator(mode="after")
    def _separate_ports(self) -> Self:
        http, modbus = self.http, self.modbus_tcp
        http_port = DEFAULT_HTTP_PORT if http.port is None else http.port
        if http.enabled and modbus.enabled and modbus.port == http_port != 0:
            raise SettingError("modbus_tcp.port", f"port {modbus.port} is the page's")
        return self
