"""The solver for a bench fixture, where K is 1 and no earth is assumed."""

from collections.abc import Callable, Hashable, Iterable, Sequence

from dsp.earth import Casing
from dsp.flags import Flag
from dsp.resistivity import ArrayVoltages, Resistivity, StageVoltages
from dsp.resistivity.fixture import Fixture
from service.config.kfactor import KFactorSettings
from service.kfactor.solver import Solver


class FixtureSolver(Solver):
    """Each set-down is read alone: on a bar, the others have nothing to say of it."""

    def __init__(self, fixture: Fixture, casing: Casing) -> None:
        super().__init__(KFactorSettings(method="fixed", value=1), fixture.tool, casing)
        self._fixture = fixture

    def solve(self, depth_m: float | None, voltages: StageVoltages) -> Resistivity:
        """The middle tap."""
        return self._fixture.read(voltages, self.tool.middle_tap)

    def solve_set_down(
        self, depth_m: float | None, voltages: ArrayVoltages | StageVoltages
    ) -> list[Resistivity]:
        """Each inner tap."""
        array = ArrayVoltages.of(voltages)
        stations = ((array.station(tap), tap) for tap in range(1, array.taps - 1))
        return [self._fixture.read(v, tap) if v else Resistivity() for v, tap in stations]

    def solve_set_downs(
        self,
        set_downs: Iterable[tuple[float | None, ArrayVoltages | StageVoltages]],
        passes: Sequence[Hashable] | None = None,
        advance: Callable[[], None] = lambda: None,
        flags: Sequence[Sequence[Sequence[Flag]]] | None = None,
    ) -> list[list[Resistivity]]:
        """Each inner tap of each."""
        return [self.solve_set_down(*set_down) for set_down in set_downs]
