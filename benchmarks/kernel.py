"""The region multiplication beside ISA-L's, 4 x 4 on 1,472-byte regions. It needs Debian's libisal-dev."""

import ctypes
import functools
import subprocess
from statistics import median

import numpy as np

from benchmarks.common import scratch, seconds, show
from slnc.algebra import acceleration
from slnc.algebra.regions import RegionMatrix
from slnc.controller.core import make_field

_GENERATIONS, _SIZE, _LENGTH, _REPEATS = 64, 4, 1472, 200

# The loop is in C for ISA-L as it is for us, so that neither pays for Python between generations.
_ISAL_LOOP = """
#include <isa-l/erasure_code.h>
void encode(unsigned char *matrix, unsigned char *in, unsigned char *out, int generations, int length, int avx2) {
    unsigned char tables[32 * 16], *inputs[4], *outputs[4];
    ec_init_tables(4, 4, matrix, tables);
    for (int g = 0; g < generations; g++) {
        for (int i = 0; i < 4; i++) inputs[i] = in + (4 * g + i) * length, outputs[i] = out + (4 * g + i) * length;
#ifdef __x86_64__
        if (avx2) ec_encode_data_avx2(length, 4, 4, tables, inputs, outputs);
        else
#endif
        ec_encode_data(length, 4, 4, tables, inputs, outputs);
    }
}
"""


def main() -> None:
    rng = np.random.default_rng(0)
    matrix = rng.integers(2, 256, (_SIZE, _SIZE))  # no 0 and no 1, so no short cut applies
    inputs = rng.integers(0, 256, (_GENERATIONS, _SIZE, _LENGTH), np.uint8)
    ours, theirs = np.empty_like(inputs), np.empty_like(inputs)
    with scratch() as folder:
        command = ["cc", "-O2", "-shared", "-fPIC", "-x", "c", "-", "-o", str(folder / "isal.so"), "-lisal"]
        if subprocess.run(command, input=_ISAL_LOOP, text=True, check=False).returncode:
            raise SystemExit("ISA-L is missing; install it with `sudo apt-get install libisal-dev`")
        encode = ctypes.CDLL(str(folder / "isal.so")).encode
    by_output = np.ascontiguousarray(matrix.T, np.uint8)
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (by_output, inputs, theirs)]

    for path in acceleration.paths():
        is_avx2 = path == "avx2"  # then ISA-L is held to AVX2 too, as on a processor that has no more
        isal = functools.partial(encode, *pointers, _GENERATIONS, _LENGTH, is_avx2)
        regions = RegionMatrix(make_field(256), matrix, path=path)
        own = functools.partial(regions.apply, [*inputs.swapaxes(0, 1)], ours.swapaxes(0, 1))
        turns = [(seconds(own), seconds(isal)) for _ in range(_REPEATS)]
        speed, reference = (inputs.nbytes / median(times) / 1e9 for times in zip(*turns, strict=True))
        if not np.array_equal(ours, theirs):
            raise SystemExit(f"{path} and ISA-L disagree")
        figure = f"{speed:.2f} GB/s of input beside ISA-L's {reference:.1f}: {speed / reference:.2f}"
        show(path, figure, ">= 1.0" if is_avx2 or path == acceleration.paths()[0] else "", speed >= reference)
