"""Pictures of runs, signals and gathers. Each function takes and returns Matplotlib axes."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase

from proxqn.base import checks
from proxqn.result import Choice, Result


def convergence(
    results: Result | Iterable[Result] | Mapping[str, Result],
    ax: Axes | None = None,
    *,
    against: str = "products",
    optimum: float | None = None,
) -> Axes:
    """Draw the relative objective error of several runs.

    Parameters
    ----------
    results : Result, or a sequence or mapping of them
        The runs. A mapping's keys label them.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    against : {"products", "seconds"}
        The horizontal axis.
    optimum : float, optional
        The least objective. The default is the least that any run reached.
    """
    checks.choice(against, "against", ("products", "seconds"))
    results = [results] if isinstance(results, Result) else results
    runs = list(results.items()) if isinstance(results, Mapping) else [(run.method, run) for run in results]
    ax = ax or plt.subplots(layout="constrained")[1]
    best = min(run.history.objective.min() for _, run in runs) if optimum is None else optimum
    for label, run in runs:
        error = np.maximum((run.history.objective - best) / (abs(best) or 1), 1e-16)
        ax.semilogy(run.history.calls if against == "products" else run.history.seconds, error, label=label)
    ax.set(xlabel=against, ylabel="relative objective error")
    ax.legend()
    return ax


def choice(choice: Choice, ax: Axes | None = None) -> Axes:
    """Draw the scores of a search for lam, with the pick and the range that the data allow.

    Parameters
    ----------
    choice : Choice
        What `choose_lam` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    if not isinstance(choice, Choice):
        raise TypeError(f"choice must be what choose_lam returns, got {type(choice).__name__}")
    ax = ax or plt.subplots(layout="constrained")[1]
    ax.loglog(choice.lams, choice.scores, "o-", label="the score that decided")
    ax.axvline(choice.lam, color="C3", label=f"chosen: {choice.lam:.3g}")
    for name, scores in (choice.all_scores or {}).items():
        if not np.array_equal(scores, choice.scores):
            ax.loglog(choice.lams, scores, ":", label=name)
    if choice.lams.size:
        ends = np.clip(choice.allowed, choice.lams.min(), choice.lams.max())
        ax.axvspan(*ends, color="C3", alpha=0.1, label="allowed by the data")
    ax.set(xlabel="lam", ylabel="expected loss on unseen data")
    ax.legend()
    return ax


def recovery(truth: np.ndarray, estimate: np.ndarray, ax: Axes | None = None) -> Axes:
    """Draw a true and a recovered signal: curves on top of each other, or images side by side."""
    if np.shape(truth) != np.shape(estimate):
        raise ValueError(f"truth and estimate must have one shape, got {np.shape(truth)} and {np.shape(estimate)}")
    ax = ax or plt.subplots(layout="constrained")[1]
    truth, estimate = np.real(truth), np.real(estimate)
    if truth.ndim > 1 and truth.shape[-2] > 3:
        images = [image.reshape(-1, image.shape[-1]) for image in (truth, estimate)]
        ax.imshow(np.hstack(images), cmap="gray", vmin=truth.min(), vmax=truth.max())
        ax.set(title="true | recovered", xticks=[], yticks=[])
    else:
        ax.plot(truth.ravel(), color="0.7", linewidth=2.5, label="true")
        ax.plot(estimate.ravel(), color="C3", linewidth=0.8, label="recovered")
        ax.legend()
    return ax


def gathers(
    panels: Mapping[str, np.ndarray],
    axes: Any = None,
    *,
    times: np.ndarray | None = None,
    positions: np.ndarray | None = None,
) -> np.ndarray:
    """Draw (traces, samples) gathers side by side on one grey scale. A cube shows its middle inline.

    The axes show the `times` of the samples in seconds and the `positions` of the traces, or else their numbers.
    """
    if axes is None:
        axes = plt.subplots(1, len(panels), figsize=(3.2 * len(panels), 5), sharey=True, layout="constrained")[1]
    axes = np.atleast_1d(axes)
    images = [np.nan_to_num(np.real(p[tuple(size // 2 for size in p.shape[:-2])])) * 1.0 for p in panels.values()]
    clip = max(np.percentile(abs(image), 99) for image in images) or 1.0
    for ax, title, image in zip(axes, panels, images, strict=True):
        first, last = (0, image.shape[1] - 1) if times is None else times[[0, -1]]
        half = (last - first) / max(image.shape[1] - 1, 1) / 2 or 0.5
        extent = (-0.5, len(image) - 0.5, last + half, first - half)
        ax.imshow(image.T, cmap="gray", vmin=-clip, vmax=clip, aspect="auto", interpolation="nearest", extent=extent)
        ax.set(title=title, xlabel="trace" if positions is None else "position")
        if positions is not None:  # They may be uneven, so the traces keep their width and the ticks name them.
            ax.xaxis.set_major_formatter(lambda at, _: f"{np.interp(at, np.arange(positions.size), positions):.5g}")
    axes[0].set_ylabel("sample" if times is None else "time, s")
    return axes


def survey(
    maps: Mapping[str, np.ndarray],
    lines: Sequence[np.ndarray],
    panels: Mapping[str, np.ndarray],
    *,
    times: np.ndarray | None = None,
    offsets: np.ndarray | None = None,
) -> np.ndarray:
    """Draw `maps` over the inlines and crosslines numbered in `lines`, and under them the gathers in `panels`."""
    axes = plt.subplots(2, max(len(maps), len(panels)), figsize=(11, 9), layout="constrained", squeeze=False)[1]
    for ax, (title, values) in zip(axes[0], maps.items(), strict=False):
        ax.figure.colorbar(ax.pcolormesh(*lines, values.T, shading="nearest"), ax=ax)
        ax.set(title=title, xlabel="inline", ylabel="crossline")
    for ax in gathers(panels, axes[1, : len(panels)], times=times, positions=offsets):
        ax.set_xlabel("trace" if offsets is None else "offset")
    for ax in axes[0, len(maps) :]:
        ax.set_axis_off()
    return axes


def check_path(path: str | PathLike) -> None:
    """Raise if no picture can be saved at `path`, so that a long run does not end in that error."""
    if (
        Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes()
        or not Path(path).parent.is_dir()
    ):
        raise ValueError(f"the plot, {path}, must be a picture name such as out.png in a folder that exists")


def save(axes: Any, path: str | PathLike) -> None:
    """Save and close the figure that `axes` belong to."""
    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=100)
    plt.close(figure)
