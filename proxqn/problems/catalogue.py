"""Sparco's problems by number."""

import inspect
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from proxqn.base import checks
from proxqn.problems import sparco_images as images
from proxqn.problems import sparco_signals as signals
from proxqn.problems.instance import Instance

_RECIPES: dict[int, Callable[..., Instance]] = {
    1: signals.zheavisgn,
    2: signals.blocksig,
    3: signals.cosspike,
    4: signals.zsinspike,
    5: signals.gcosspike,
    6: signals.p3poly,
    7: signals.sgnspike,
    8: signals.zsgnspike,
    9: signals.blkheavi,
    10: signals.blknheavi,
    11: signals.gausspike,
    12: signals.dcthdr,
    401: signals.srcsep1,
    402: signals.srcsep2,
    403: images.srcsep3,
    501: images.phantom1,
    502: images.angiogram,
    503: images.phantom2,
    601: images.soccer1,
    602: images.soccer2,
    603: images.yinyang,
    701: images.blurrycam,
    702: images.blurspike,
    703: images.finger,
    901: images.seismic,
    902: signals.jitter,
    903: signals.spiketrn,
}


def sparco_list() -> dict[int, tuple[str, str]]:
    """Return the name and a description of each Sparco problem, by id."""
    return {id: (recipe.__name__, recipe.__doc__ or "") for id, recipe in _RECIPES.items()}


def sparco(id: int, seed: int = 0, data_dir: str | PathLike | None = None, **sizes: int) -> Instance:
    """Build a problem ``y = M B x`` of the Sparco collection.

    The recipes are those of van den Berg, Friedlander, Hennenfent, Herrmann, Saab and Yılmaz, UBC
    TR-2007-20. Random problems match Sparco's in distribution only.

    Parameters
    ----------
    id : int
        Sparco's number; see `sparco_list`.
    seed : int
        Seed of the random parts.
    data_dir : path, optional
        Sparco's data folder. Without it, problems that need a file get a generated stand-in.
    **sizes : int
        ``m`` measurements, ``n`` samples (per side for images), ``k`` spikes and the like, where the
        recipe has them.

    Returns
    -------
    Instance

    Examples
    --------
    >>> sparco(9)
    Instance(blkheavi, 128 x 128)
    """
    if id not in _RECIPES:
        raise ValueError(f"id {id!r} is not a Sparco problem; the ids are {', '.join(map(str, _RECIPES))}")
    parameters = inspect.signature(_RECIPES[id]).parameters
    allowed = [name for name in parameters if name not in ("rng", "folder")]
    options: dict[str, Any] = {}
    for name, size in sizes.items():
        if name not in allowed:
            raise TypeError(f"Sparco {id} has no size {name!r}; it takes {', '.join(allowed) or 'none'}")
        options[name] = checks.count(size, name, least=1)
    if "folder" in parameters:
        options["folder"] = None if data_dir is None else Path(data_dir).expanduser()
    return _RECIPES[id](np.random.default_rng(seed), **options)
