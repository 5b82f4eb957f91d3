"""Filling dead seismic traces, and making new ones."""

from proxqn.seismic.gathers import Interpolation, InterpolationWarning, interpolate, resample
from proxqn.seismic.methods.linear import interpolate_linearly
from proxqn.seismic.methods.validation import snr
from proxqn.seismic.scattered import predict, regularise

__all__ = [
    "Interpolation",
    "InterpolationWarning",
    "interpolate",
    "interpolate_linearly",
    "predict",
    "regularise",
    "resample",
    "snr",
]
