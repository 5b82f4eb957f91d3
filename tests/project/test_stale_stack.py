"""A float32 product of five columns raises the invalid flag in OpenBLAS if the stack holds a signalling NaN."""

import subprocess
import sys

PROGRAM = """
import ctypes, sys
import numpy as np
import proxqn

class Block(ctypes.Structure):
    _fields_ = [("words", ctypes.c_uint32 * 8192)]

signalling = Block((0x7FA00000,) * 8192)
litter = ctypes.CFUNCTYPE(None, Block)(lambda block: None)  # An argument by value is copied to the stack.
A = np.random.default_rng(0).normal(size=(7, 5)).astype(np.float32)
y = A @ np.arange(5, dtype=np.float32)
penalty = proxqn.TotalVariation(0.1, (5,))
proxqn.solve(A, y, prox=penalty)
sys.setprofile(lambda *event: litter(signalling))
print(proxqn.solve(A, y, prox=penalty).x.round().astype(int).tolist())
"""


def test_what_lay_on_the_stack_gives_no_warning():
    run = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("[0, 1, 2, 3, 4]\n", "")
