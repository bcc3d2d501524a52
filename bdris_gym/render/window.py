"""The window of the `human` mode."""

import logging

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure


class Window:
    def __init__(self) -> None:
        self._figure: Figure | None = None
        try:
            self._figure = plt.figure("bdris-gym", figsize=(7.2, 4), clear=True)
        except Exception as error:  # a backend is any module, and fails in its own way
            _give_up(f"matplotlib's backend does not load ({error}). Check MPLBACKEND.")
            return
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        if self._figure.canvas.required_interactive_framework is None:
            _give_up("there is no display, or matplotlib has no GUI toolkit such as Tk.")
            self.close()

    def is_open(self) -> bool:
        return self._figure is not None and plt.fignum_exists(self._figure.number)

    def show(self, frame: np.ndarray, fps: float) -> None:
        self._axes.clear()
        self._axes.set_axis_off()
        self._axes.imshow(frame)
        plt.pause(1 / fps)

    def close(self) -> None:
        if self._figure is not None:
            plt.close(self._figure)


def _give_up(cause: str) -> None:
    logging.getLogger("bdris_gym").warning(
        "render_mode='human' cannot open a window: %s Use 'rgb_array' or 'ansi'.", cause
    )
