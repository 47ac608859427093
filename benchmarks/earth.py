"""The numerical model's convergence, its speed beside SimPEG, and the errors of the K factor.

Run: python -m benchmarks.earth
"""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import product

import numpy as np

from dsp.arrays import Floats
from dsp.earth import (
    ArrayResponse,
    ArrayTaps,
    Bed,
    Casing,
    Collar,
    NumericalModel,
    Response,
    Thinning,
    Tool,
    Well,
    cylinder_response,
)
from dsp.resistivity import StageVoltages
from service.kfactor import KFactorSettings, Solver

TOOL = Tool()
DEPTHS_M = 2000 + 0.5 * np.arange(100)
# Every edge lies midway between two stations, where each of SimPEG's meshes has a face.
LAYERED = Well(
    beds=(Bed(0, 2), Bed(2007.25, 40), Bed(2019.25, 1), Bed(2027.25, 15), Bed(2036.25, 3)),
    collars=(Collar(2013.0, 0.5, 1.5),),
    thinned=(Thinning(2041.25, 2044.25, 0.2),),
    surface=False,
)


@dataclass(frozen=True)
class Mesh:
    """For SimPEG, which meshes the steel and the mud as well as the rock."""

    cells_per_spacing: int = 3
    radial_growth: float = 1.25
    vertical_growth: float = 1.15
    far_m: float = 1e5


def _growing(first_m: float, growth: float, total_m: float) -> Floats:
    count = np.ceil(np.log1p(total_m * (growth - 1) / first_m) / np.log(growth))
    return first_m * growth ** np.arange(count)


def _conductivity(well: Well, r: Floats, z: Floats) -> Floats:
    """Straight from the description, sharing no code with the model under test."""
    casing, sigma = well.casing, np.full(r.size, 1 / well.beds[0].resistivity_ohmm)
    for bed in well.beds:
        here = z > (bed.top_m if bed is not well.beds[0] else -np.inf)
        sigma[here] = 1 / bed.resistivity_ohmm
        if bed.invasion:
            sigma[here & (r < bed.invasion.radius_m)] = 1 / bed.invasion.resistivity_ohmm
    cased, radius_m = z < (well.shoe_depth_m or np.inf), casing.outer_radius_m
    if well.cement:
        sigma[cased & (r < radius_m + well.cement.thickness_m)] = 1 / well.cement.resistivity_ohmm
    steel = np.full(r.size, casing.conductivity_s_per_m)
    for collar in well.collars:
        steel[np.abs(z - collar.depth_m) < collar.length_m / 2] *= collar.conductance_ratio
    for worn in well.thinned:
        steel[(z > worn.top_m) & (z < worn.bottom_m)] *= 1 - worn.metal_loss
    inside = np.where(r > radius_m - casing.wall_m, steel, 1.0)  # mud of 1 ohm-m
    return np.where(cased & (r < radius_m), inside, sigma)


def simpeg_responses(
    well: Well, tool: Tool, depths_m: Sequence[float], grid: Mesh
) -> list[Response]:
    """Of the middle three taps."""
    return [array.at(tool.middle_tap) for array in simpeg_arrays(well, tool, depths_m, grid)]


def simpeg_arrays(
    well: Well, tool: Tool, depths_m: Sequence[float], grid: Mesh
) -> list[ArrayResponse]:
    """SimPEG's answer from one factorisation, and one solve per distinct electrode position."""
    from discretize import CylindricalMesh
    from pymatsolver import SolverLU
    from simpeg.electromagnetics.static import resistivity as dc

    casing, cell_m = well.casing, tool.spacing_m / grid.cells_per_spacing
    radius_m, wall_m, offset_m = casing.outer_radius_m, casing.wall_m, tool.source_offset_m
    faces_m = radius_m + np.cumsum(
        _growing(radius_m * (grid.radial_growth - 1), grid.radial_growth, grid.far_m)
    )
    shells_m = [bed.invasion.radius_m for bed in well.beds if bed.invasion]
    shells_m += [radius_m + well.cement.thickness_m] if well.cement else []
    widths_m = np.diff(np.unique(np.r_[0, radius_m - wall_m, radius_m, shells_m, faces_m]))
    top_m = depths_m[0] - offset_m - tool.spacing_m - cell_m / 2
    bottom_m = max(depths_m[-1] + offset_m, well.shoe_depth_m or 0) + 2 * tool.spacing_m
    below_m = above_m = _growing(cell_m, grid.vertical_growth, grid.far_m)
    if well.surface:
        above_m = _growing(cell_m, grid.vertical_growth, top_m)
        above_m *= top_m / above_m.sum()
    core_m = np.full(round((bottom_m - top_m) / cell_m), cell_m)
    heights_m = np.r_[above_m[::-1], core_m, below_m]
    start_m = top_m - above_m.sum()
    if well.surface:  # SimPEG's boundaries are grounded, so add air
        heights_m, start_m = np.r_[heights_m[0], heights_m], -heights_m[0]
    mesh = CylindricalMesh([widths_m, 1, heights_m], origin=[0, 0, start_m])
    r, z = mesh.cell_centers[:, 0], mesh.cell_centers[:, 2]
    sigma = np.where(well.surface & (z < 0), 1e-12, _conductivity(well, r, z))

    def in_steel(depth_m: float) -> int:
        return int(np.abs(mesh.cell_centers_z - depth_m).argmin()) * len(widths_m) + 1

    fed = sorted({in_steel(depth_m + side * offset_m) for depth_m in depths_m for side in (-1, 1)})
    survey = dc.Survey([dc.sources.Pole([], mesh.cell_centers[cell]) for cell in fed])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        simulation = dc.Simulation3DCellCentered(
            mesh, survey=survey, sigma=sigma, bc_type="Dirichlet", solver=SolverLU
        )
        volts = simulation.fields()[:, "phiSolution"]

    def taps(source_m: float, depth_m: float) -> ArrayTaps:
        cells = [in_steel(tap_m) for tap_m in (depth_m + tool.taps_m).tolist()]
        return ArrayTaps.from_potentials(volts[cells, fed.index(in_steel(source_m))])

    return [ArrayResponse(taps(d - offset_m, d), taps(d + offset_m, d)) for d in depths_m]


def own_responses(well: Well, depths_m: Sequence[float], refinement: float = 1.0) -> list[Response]:
    model = NumericalModel(well, TOOL, refinement)
    return [model.response(depth_m) for depth_m in depths_m]


def errors(responses: Sequence[Response], reference: Sequence[Response]) -> Floats:
    """By station: the relative errors of both segments, the potential and the leak."""

    def readings(response: Response) -> tuple[float, ...]:
        taps, comp = response.upper_source, response.compensation
        return *astuple(taps), taps.upper_ohm / comp.upper_ohm - taps.lower_ohm / comp.lower_ohm

    return np.abs(np.divide([*map(readings, responses)], [*map(readings, reference)]) - 1)


def clear_of_edges(well: Well, depths_m: Sequence[float], distance_m: float = 0.74) -> Floats:
    """The indices of the stations that are away from every boundary and change of wall."""
    apart_m = np.abs(np.subtract.outer(depths_m, np.r_[well.slices.edges_m, np.inf]))
    return np.flatnonzero(apart_m.min(axis=1) > distance_m)


def _timed(job: Callable[[], list[Response]]) -> tuple[float, list[Response]]:
    times_s = []
    for _ in range(2):
        start_s = time.process_time()
        responses = job()
        times_s.append(time.process_time() - start_s)
    return min(times_s), responses


def convergence(converged: list[Response]) -> None:
    print("Worst error: refinement, uniform potential, uniform leak, layered leak")
    for refinement in (0.5, 1.0, 2.0):
        uniform = np.concatenate(
            [
                errors(
                    own_responses(Well(beds=(Bed(0, ohmm),), surface=False), [2000.1], refinement),
                    [cylinder_response(ohmm, Casing(), TOOL)],
                )
                for ohmm in (0.1, 1, 10, 100, 1000, 10_000)
            ]
        ).max(axis=0)
        layered = errors(own_responses(LAYERED, DEPTHS_M, refinement), converged).max(axis=0)
        print(f"  {refinement:3}  {uniform[2]:.3%}  {uniform[3]:.3%}  {layered[3]:.3%}")
    finest = simpeg_responses(LAYERED, TOOL, DEPTHS_M, Mesh(9, 1.1, 1.08))
    apart = errors(own_responses(LAYERED, DEPTHS_M), finest)
    clear = clear_of_edges(LAYERED, DEPTHS_M)
    print(
        f"Against a fine SimPEG mesh: {apart[clear].max():.2%} in beds, {apart.max():.2%} at edges"
    )


def speed(converged: list[Response]) -> None:
    """SimPEG gets the quickest of many meshes, and is judged only away from the edges."""
    clear = clear_of_edges(LAYERED, DEPTHS_M)

    def trial(job: Callable[[], list[Response]]) -> tuple[float, float]:
        took_s, responses = _timed(job)
        return took_s, float(errors(responses, converged)[clear].max())

    meshes = [
        Mesh(cells, radial, vertical, 3e4)
        for cells, radial, vertical in product((1, 3), (1.1, 1.15, 1.25, 1.4), (1.1, 1.2, 1.4))
    ]
    theirs = [trial(lambda m=m: simpeg_responses(LAYERED, TOOL, DEPTHS_M, m)) for m in meshes]
    print("100 stations: refinement, time and error; the same for SimPEG; ratio")
    for refinement in (0.5, 1.0):
        own_s, own_error = trial(lambda r=refinement: own_responses(LAYERED, DEPTHS_M, r))
        as_good = [pair for pair in theirs if pair[1] <= own_error]
        their_s, their_error = min(as_good) if as_good else min(theirs, key=lambda pair: pair[1])
        print(
            f"  {refinement:3}  {own_s:.3f} s {own_error:.2%}  {their_s:.3f} s {their_error:.2%}"
            f"  {their_s / own_s:.1f} x"
        )


def k_errors() -> None:
    """Voltages from SimPEG, so that the model does not mark its own work."""
    heavy = Casing(0.0889, 0.0115, 5e6)
    laminated = (Bed(2000.25 + 3 * n, (0.5, 250)[n % 2]) for n in range(16))
    wells = {
        "layered, 1 to 40": LAYERED,
        "the same in heavy pipe": replace(LAYERED, casing=heavy),
        "0.5 over 250": Well(beds=(Bed(0, 0.5), Bed(2025.25, 250)), surface=False),
        "30 m of 100 in 1": Well(
            beds=(Bed(0, 1), Bed(2010.25, 100), Bed(2040.25, 1)), surface=False
        ),
        "30 m of 1 in 100": Well(
            beds=(Bed(0, 100), Bed(2010.25, 1), Bed(2040.25, 100)), surface=False
        ),
        "0.5 and 250 by turns": Well(beds=(Bed(0, 10), *laminated), surface=False),
    }
    print("Worst error away from edges: K = 1, self, survey")
    for name, well in wells.items():
        responses = simpeg_responses(well, TOOL, DEPTHS_M, Mesh(3, 1.12, 1.1, 3e5))
        pairs = list(zip(DEPTHS_M, map(StageVoltages.from_response, responses), strict=True))
        true_ohmm = np.array([well.resistivity_at(depth_m) for depth_m in DEPTHS_M])
        worst = []
        for options in ({"method": "fixed", "value": 1}, {}, {"method": "survey"}):
            solver = Solver(KFactorSettings(**options), TOOL, well.casing, surface=False)
            results = solver.solve_all(pairs)
            error = np.abs([result.resistivity_ohmm for result in results] / true_ohmm - 1)
            worst.append(f"{error[clear_of_edges(well, DEPTHS_M)].max():6.1%}")
        print(f"  {name:24}", *worst)


if __name__ == "__main__":
    finest = own_responses(LAYERED, DEPTHS_M, 4.0)
    convergence(finest)
    speed(finest)
    k_errors()
