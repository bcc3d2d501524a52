"""The window of the `human` mode."""

import logging

import matplotlib.pyplot as plt
import numpy as np


class Window:
    def __init__(self, fps: int) -> None:
        self._fps = fps
        self._figure = plt.figure("bdris-gym", figsize=(7.2, 4), clear=True)
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        if self._figure.canvas.required_interactive_framework is None:
            logging.getLogger("bdris_gym").warning(
                "render_mode='human' cannot open a window: there is no display, or matplotlib has "
                "no GUI toolkit such as Tk. Use 'rgb_array' or 'ansi'."
            )
            self.close()

    def is_open(self) -> bool:
        return plt.fignum_exists(self._figure.number)

    def show(self, frame: np.ndarray) -> None:
        self._axes.clear()
        self._axes.set_axis_off()
        self._axes.imshow(frame)
        plt.pause(1 / self._fps)

    def close(self) -> None:
        plt.close(self._figure)
