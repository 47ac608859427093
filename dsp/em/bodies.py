"""Bodies of finite size: a thin rectangular plate and a sphere."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh

from dsp.arrays import Complexes, Floats
from dsp.em.geometry import MU0, UP, Axis, Geometry, dipole_field, direction

_MODES = 16  # sines along each side of a plate
_NODES = 64  # quadrature points along each side


def _positions(geometry: Geometry, depth_m: float) -> Floats:
    """Places along the line at which to look for a body's strongest response."""
    span = geometry.offset_m / 2 + geometry.height_m + depth_m
    return geometry.offset_m / 2 + np.linspace(-span, span, 41)


@dataclass(frozen=True)
class Plate:
    """A plate that strikes across the line, with its top edge at ``depth_m``."""

    strike_m: float
    width_m: float
    depth_m: float
    dip_deg: float = 90.0
    position_m: float | None = None
    """Of the top edge along the line; by default, where the plate couples most strongly."""


def _sine_spectra(side_m: float) -> tuple[Floats, Floats]:
    """Wavenumbers, and weighted cross-spectra of the sines that vanish at a side's two ends."""
    step = np.pi / (4 * side_m)
    wavenumber = (np.arange(48 * _MODES) + 0.5) * step
    order = np.arange(1, _MODES + 1)[:, None]
    own = order * np.pi / side_m
    spectra = own * (1 - (-1.0) ** order * np.exp(-1j * wavenumber * side_m))
    spectra /= own**2 - wavenumber**2
    cross = (spectra[:, None] * spectra.conj()).real * step / np.pi
    return wavenumber, cross.reshape(_MODES**2, -1)


@lru_cache(maxsize=8)
def _eigencurrents(strike_m: float, width_m: float) -> tuple[Floats, Floats]:
    """Each eddy pattern's decay time per siemens, and its stream function as a sine series."""
    (along, first), (down, second) = _sine_spectra(strike_m), _sine_spectra(width_m)
    inductance = MU0 / 2 * first @ np.hypot(along[:, None], down) @ second.T
    inductance = inductance.reshape((_MODES,) * 4).transpose(0, 2, 1, 3).reshape(_MODES**2, -1)
    order = np.arange(1, _MODES + 1) * np.pi
    resistance = (
        ((order[:, None] / strike_m) ** 2 + (order / width_m) ** 2) * strike_m * width_m / 4
    )
    decay_s, patterns = eigh(inductance, np.diag(resistance.ravel()))
    return decay_s, patterns


def _couplings(plate: Plate, geometry: Geometry, axis: Axis, position_m: float) -> Floats:
    """Each eddy pattern's share of the response at the inductive limit."""
    decay_s, patterns = _eigencurrents(plate.strike_m, plate.width_m)
    node = (np.arange(_NODES) + 0.5) / _NODES
    sines = np.sin(np.pi * np.arange(1, _MODES + 1)[:, None] * node) / _NODES
    cos, sin = np.cos(np.radians(plate.dip_deg)), np.sin(np.radians(plate.dip_deg))
    points = (
        np.array([position_m, 0, -plate.depth_m])
        + (node[:, None, None] - 0.5) * np.array([0, plate.strike_m, 0])
        + node[None, :, None] * plate.width_m * np.array([cos, 0, -sin])
    )

    def flux(moment: Floats, coil: Floats) -> Floats:
        normal = dipole_field(moment, coil, points) @ np.array([sin, 0, cos])
        series = (sines @ normal @ sines.T).ravel() * plate.strike_m * plate.width_m
        return np.asarray(series @ patterns)

    both = flux(UP, geometry.transmitter) * flux(direction(axis), geometry.receiver)
    return -MU0 / (4 * np.pi) * both / (decay_s * geometry.primary)


@lru_cache(maxsize=16)
def _strongest_couplings(plate: Plate, geometry: Geometry, axis: Axis) -> Floats:
    places = _positions(geometry, plate.depth_m) if plate.position_m is None else [plate.position_m]
    return max((_couplings(plate, geometry, axis, x) for x in places), key=lambda c: abs(c.sum()))


def plate_response(
    frequency_hz: Floats, conductance_s: float, plate: Plate, geometry: Geometry, axis: Axis = "z"
) -> Complexes:
    """A plate in resistive rock, as a sum of eddy patterns that each decay on their own."""
    decay_s = conductance_s * _eigencurrents(plate.strike_m, plate.width_m)[0]
    induction = 2j * np.pi * frequency_hz[:, None] * decay_s
    shares = _strongest_couplings(plate, geometry, axis)
    return np.asarray(induction / (1 + induction) @ shares, dtype=complex)


@dataclass(frozen=True)
class Sphere:
    """A sphere whose top is at ``depth_m``."""

    radius_m: float
    conductivity_s_per_m: float
    permeability: float = 1.0
    depth_m: float = 0.0


def polarizability(frequency_hz: Floats, sphere: Sphere) -> Complexes:
    """The moment induced by a uniform unit field, over 4 pi times the radius cubed."""
    mu = sphere.permeability
    squared = (
        2j * np.pi * frequency_hz * MU0 * mu * sphere.conductivity_s_per_m * sphere.radius_m**2
    )
    root = np.sqrt(squared)
    # The eddy currents act as a complex permeability. The closed form cancels for a small sphere.
    with np.errstate(divide="ignore", invalid="ignore"):
        closed = squared / (root / np.tanh(root) - 1) - 3
    eddy = np.where(np.abs(squared) < 1e-2, squared / 5 - squared**2 / 175, closed)
    return np.asarray((2 * mu - 2 - eddy) / (2 * mu + 4 + 2 * eddy), dtype=complex)


def sphere_response(
    frequency_hz: Floats, sphere: Sphere, geometry: Geometry, axis: Axis = "z"
) -> Complexes:
    """A sphere, small beside its distance, where it couples most strongly along the line."""
    centre_m = sphere.depth_m + sphere.radius_m
    points = np.array([[x, 0, -centre_m] for x in _positions(geometry, centre_m)])
    sent = dipole_field(UP, geometry.transmitter, points)
    coupling = np.sum(sent * dipole_field(direction(axis), geometry.receiver, points), axis=1)
    strongest = float(coupling[np.abs(coupling).argmax()])
    return strongest * sphere.radius_m**3 / geometry.primary * polarizability(frequency_hz, sphere)
