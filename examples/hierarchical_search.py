"""A protocol that is not in the paper: search coarsely, then closer around the best directions."""

import numpy as np
from bdris_agents import evaluate

from bdris_gym import toolbox

AROUND = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])


class HierarchicalSearch:
    def block(self, link):
        direct = link.probe(link.beams)
        off = link.beams[abs(direct).argmax()], None
        if abs(direct).max() ** 2 > 10:  # 10 dB above the noise
            return off

        width = 2 / np.array(link.panel_shape)  # of a beam, along x and y
        along_x, along_y = (np.linspace(-1, 1, n, endpoint=False) for n in link.panel_shape)
        directions = np.array([(x, y) for x in along_x for y in along_y if x**2 + y**2 < 1])
        # Each level keeps the strongest few, and looks around them with a finer step.
        for keep, step in ((4, width / 3), (1, width / 6), (1, 0)):
            panels = toolbox.steering_vector(link.panel_shape, *directions.T) / link.incoming_ray
            strongest = np.argsort(-abs(link.probe(link.bs_beam, panels)))[:keep]
            directions = (directions[strongest, None] + step * AROUND).reshape(-1, 2)
        return link.bs_beam, panels[strongest[0]]


if __name__ == "__main__":
    print(evaluate({"hierarchical": HierarchicalSearch()}, episodes=100))
