"""PyLops operators that PyLops lacks, or applies too slowly or inexactly for a solver."""

from operators.block_dct import BlockDCT
from operators.convolution import FFTConvolve
from operators.curvelet import Curvelet
from operators.heaviside import Heaviside
from operators.wavelet import Wavelet
from operators.windowed_fk import WindowedFK

__all__ = ["BlockDCT", "Curvelet", "FFTConvolve", "Heaviside", "Wavelet", "WindowedFK"]
