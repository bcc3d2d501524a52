"""Traces the three links with Sionna RT, and puts them in the paper's convention.

Sionna RT 2 has no RIS, so the panel is an antenna array: a receiver for H1, a transmitter for h2.

- Sionna's coefficient multiplies the signal. That is H1 itself, but hᴴ and h2ᴴ, so h and h2 are
  its conjugates.
- `cir` shifts the first path to zero delay by default, which would erase the travel phase.
- The model's steering phase is +πn·u in h, so element n lies at −n·λ/2 along its axis.
- `PlanarArray` lies in the y-z plane and counts down its columns. Positions are given directly
  instead, in world axes and in the order a·√M + b.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna import rt

from ..errors import InputError, unknown
from ..settings.keys import ScenarioKeys


class Tracer:
    def __init__(
        self,
        scene: str,
        scenario: ScenarioKeys,
        bs_axis: str,
        normal: str,
        max_depth: int,
        rays: int,
    ) -> None:
        self._scene, self._scenario = _load_scene(scene), scenario
        try:
            self._scene.frequency = scenario.carrier_hz
        except ValueError as error:
            raise InputError(f"{error}. Choose a carrier_hz that the materials cover.") from None
        self._solver = rt.PathSolver(deterministic=True)
        self._options = {
            "max_depth": max_depth,
            "samples_per_src": rays,
            "diffraction": True,
            "edge_diffraction": True,
        }

        axes = dict(zip("xyz", np.eye(3), strict=True))
        assert scenario.panel_shape is not None
        in_plane = np.array([axis for name, axis in axes.items() if name != normal])
        self._bs = _array(np.outer(range(scenario.num_antennas), axes[bs_axis]), None)
        self._panel = _array(np.indices(scenario.panel_shape).reshape(2, -1).T @ in_plane, normal)
        self._ue = _array(np.zeros((1, 3)), None)

    def trace(self, route: np.ndarray, on_progress: Callable[[int], None]) -> dict[str, np.ndarray]:
        """The arrays of a channel file, for (T, 3) positions."""
        bs, panel = self._scenario.bs_position, self._scenario.ris_position
        H1, _ = self._link(bs, self._bs, panel, self._panel)
        blocks = []
        for point in route.tolist():
            direct, los = self._link(bs, self._bs, point, self._ue)
            relayed, _ = self._link(panel, self._panel, point, self._ue)
            blocks.append((direct[0].conj(), relayed[0].conj(), los))
            on_progress(1)
        h, h2, clear = map(np.array, zip(*blocks, strict=True))
        return {"h": h, "H1": H1, "h2": h2, "los": clear, "position": route.astype(np.float32)}

    def _link(
        self, source: Sequence[float], tx_array: Any, target: Sequence[float], rx_array: Any
    ) -> tuple[np.ndarray, bool]:
        """Gains as (receive antennas, transmit antennas), and whether there is LoS.

        One target at a time: those of one call share a hash table, and a path that collides with
        another target's is dropped.
        """
        scene = self._scene
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.tx_array, scene.rx_array = tx_array, rx_array
        scene.add(rt.Transmitter("source", position=list(source)))
        scene.add(rt.Receiver("target", position=list(target)))
        paths = self._solver(scene, **self._options)
        coefficients, delays = paths.cir(normalize_delays=False, out_type="numpy")
        gains = coefficients[0, :, 0, :, :, 0].sum(axis=-1).astype(np.complex64)
        if not delays.size:
            return gains, False
        untouched = (paths.interactions.numpy() == rt.InteractionType.NONE).all(axis=0)
        return gains, bool((untouched & (delays >= 0)).any())


def _array(indices: np.ndarray, normal: str | None) -> Any:
    """Vertically polarised antennas at −indices·λ/2: isotropic, or of the model's gain 4·|cos|."""

    def field(theta: Any, phi: Any) -> Any:
        if normal is None:
            return mi.Complex2f(dr.ones(mi.Float, dr.width(theta)), 0)
        direction = (dr.sin(theta) * dr.cos(phi), dr.sin(theta) * dr.sin(phi), dr.cos(theta))
        return mi.Complex2f(dr.sqrt(4 * dr.abs(direction["xyz".index(normal)])), 0)

    pattern = rt.PolarizedAntennaPattern(v_pattern=field, polarization="V")
    return rt.AntennaArray(pattern, mi.Point3f(*(-0.5 * indices.T).tolist()))


def _load_scene(name: str) -> Any:
    if name == "empty":
        return rt.load_scene()
    shipped = {
        key: path
        for key, path in vars(rt.scene).items()
        if isinstance(path, str) and path.endswith(".xml")
    }
    if name not in shipped and not Path(name).suffix:
        raise unknown("scene", name, ["empty", *shipped])
    try:
        return rt.load_scene(shipped.get(name, name))
    except Exception as error:  # the XML parser and Mitsuba raise many kinds
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"Cannot load the scene {name} ({cause}). Give a Sionna XML file."
        ) from None
