"""Filling dead seismic traces."""

from proxqn.seismic.gathers import Interpolation, InterpolationWarning, interpolate
from proxqn.seismic.linear import interpolate_linearly
from proxqn.seismic.patch import snr

__all__ = ["Interpolation", "InterpolationWarning", "interpolate", "interpolate_linearly", "snr"]
