"""The learning curve."""

from typing import Any

from matplotlib.figure import Figure

from bdris_gym._output.plots import line_style, plot_style


@plot_style()
def learning_curve(progress: dict[str, Any], algo: str, env: str) -> Figure:
    figure = Figure((8, 4.2))
    axes = figure.subplots()
    steps = [point["steps"] / 1e6 for point in progress["validations"]]
    rewards = [point["reward"] for point in progress["validations"]]
    axes.plot(steps, rewards, label=algo.upper(), **line_style(0, marked=True))
    best = progress["best"]
    axes.plot(best["steps"] / 1e6, best["reward"], "k*", markersize=11, label="best model")
    ranked = sorted(progress["baselines"].items(), key=lambda item: -item[1])
    for index, (name, reward) in enumerate(ranked):
        axes.axhline(reward, label=name, linewidth=1.1, **line_style(1 + index))
    axes.set_xlabel("Training steps (millions)")
    axes.set_ylabel("Reward per block (bit/s/Hz)")
    axes.set_title(f"{env}, validation episodes")
    figure.legend(loc="outside right upper")
    return figure
