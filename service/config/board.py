"""The ``board`` block: the GPIO library, the scheduling priority and the wiring."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from hal.linux.ports import GpioLibrary
from hal.wiring import Wiring
from service.config.base import Section, SettingError
from service.config.wiring import problems, with_defaults


class BoardSettings(Section):
    """The board. The simulator is wired the same way."""

    gpio: GpioLibrary = "rpi_gpio"
    """``auto`` takes gpiod if it is installed."""
    gpio_chip: str | None = None
    """For gpiod: a label or a path. Found by the Raspberry Pi's labels when left out."""
    priority: int = Field(40, ge=0, le=49)
    """Real-time priority, below that of interrupt threads. 0 asks for none."""
    wiring: Wiring = Wiring()

    @field_validator("wiring", mode="before")
    @classmethod
    def _change_only_what_is_written(cls, given: Any) -> Any:
        return with_defaults(given, Wiring())

    @model_validator(mode="after")
    def _wiring_can_work(self) -> Self:
        for key, message in problems(self.wiring):
            raise SettingError(f"wiring.{key}", message)
        return self


def wired_as(usual: Wiring, board: Any) -> Any:
    """A ``board`` block as it was written, with ``usual`` for the wiring that it leaves out."""
    if not isinstance(board, dict):
        return board
    return board | {"wiring": with_defaults(board.get("wiring", {}), usual)}
