"""Fields, symbols and every multiplication path, against galois."""

import functools
import os
import platform
import subprocess
import sys
import sysconfig

import galois
import numpy as np
import pytest
from helpers import ROOT, need

from slnc.algebra import acceleration
from slnc.algebra.regions import RegionMatrix, native_tables
from slnc.algebra.symbols import Symbols
from slnc.controller.core import make_field

NATIVE = ROOT / "node_agent" / "native"
SANITIZERS = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
LENGTHS = [1, 2, 7, 15, 16, 17, 31, 33, 63, 64, 65, 127, 129, 255, 257, 490, 1471]


@functools.cache
def reference(order):
    polynomial = {256: 0x11D, 65536: 0x1100B}.get(order)
    return galois.GF(order, irreducible_poly=polynomial, compile="python-calculate")


@functools.cache
def cases(order):
    """(matrix, inputs, expected) as wire bytes, with coefficients 0 and 1 among the others."""
    rng, field, dtype = np.random.default_rng(order), reference(order), "u1" if order <= 256 else ">u2"
    made = []
    for length in LENGTHS:
        matrix = rng.choice([0, 1, *rng.integers(order, size=4)], rng.integers(1, 4, 2))
        inputs = rng.integers(order, size=(len(matrix), length))
        expected = np.array(field(matrix.T) @ field(inputs))
        made.append((matrix, inputs.astype(dtype).view(np.uint8), expected.astype(dtype).view(np.uint8)))
    return made


@pytest.mark.parametrize("order", [2, 4, 5, 9, 243, 256, 257, 1024, 59049, 65521, 65536])
def test_field_operations(order):
    field, theirs = make_field(order), reference(order)
    a, b = np.random.default_rng(order).integers(order, size=(2, 200))
    a[:10], b[5:15] = 0, 0
    assert np.array_equal(field.add(a, b), theirs(a) + theirs(b))
    assert np.array_equal(field.subtract(a, b), theirs(a) - theirs(b))
    assert np.array_equal(field.multiply(a, b), theirs(a) * theirs(b))
    assert np.array_equal(field.divide(a, b)[b > 0], theirs(a[b > 0]) / theirs(b[b > 0]))


@pytest.mark.parametrize("order", [2, 5, 16, 243, 256, 257, 65521, 65536])
def test_message_bytes_survive_as_symbols_of_the_field(order):
    symbols = Symbols(make_field(order))
    message = np.random.default_rng(0).integers(256, size=(3, symbols.message_bytes(1474)), dtype=np.uint8)
    wire = symbols.from_message(message, 1474)
    assert wire.shape == (3, 1474) and wire.view(symbols.dtype).max() < order
    assert np.array_equal(symbols.to_message(wire), message)


@pytest.mark.parametrize("order", [5, 131, 256, 40009])
def test_keys_are_uniform_over_the_whole_field(order):
    symbols = Symbols(make_field(order))
    counts = np.bincount(symbols.fresh_keys(4_000_000).view(symbols.dtype), minlength=order)
    chi_square = ((counts - counts.mean()) ** 2).sum() / counts.mean()
    assert len(counts) == order and chi_square < order + 10 * (2 * order) ** 0.5 + 30


@pytest.mark.parametrize("path", acceleration.paths())
@pytest.mark.parametrize("order", [256, 65536])
def test_each_path_on_odd_lengths_and_alignments(order, path):
    for shift, (matrix, inputs, expected) in enumerate(cases(order)):
        length = inputs.shape[1]
        padded = np.pad(inputs[:, None], ((0, 0), (0, 0), (shift, 3)))
        out = np.full((len(expected), 1, length + 9), 0xAA, np.uint8)
        RegionMatrix(make_field(order), matrix, path=path).apply([*padded[:, :, shift:-3]], out[:, :, 5:-4])
        assert np.array_equal(out[:, 0, 5:-4], expected)
        assert (out[:, :, :5] == 0xAA).all() and (out[:, :, -4:] == 0xAA).all()


def run_driver(tmp_path, compiler, flags, emulator=()):
    """Returns the names of the paths that gave galois's answer on every case."""
    sources = [ROOT / "tests" / "agent" / "region_driver.c", NATIVE / "region.c"]
    subprocess.run([compiler, *flags, f"-I{NATIVE}", *sources, "-o", tmp_path / "driver"], check=True)
    script = b""
    for order in (256, 65536):
        for shift, (matrix, inputs, expected) in enumerate(cases(order)):
            maps, terms = native_tables(make_field(order), matrix)
            sizes = np.array([1 + (order > 256), len(maps), *matrix.shape, inputs.shape[1], shift], np.int32)
            script += b"".join(part.tobytes() for part in (sizes, maps, terms, inputs, expected))
    done = subprocess.run([*emulator, tmp_path / "driver"], input=script, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    count, *paths = done.stdout.decode().split()
    assert int(count) == 2 * len(LENGTHS)
    return paths


def test_every_path_under_the_sanitizers(tmp_path):
    need("cc")
    assert {"portable", *acceleration.paths()} - {"numpy"} <= set(run_driver(tmp_path, "cc", SANITIZERS))


@pytest.mark.skipif(platform.machine() == "aarch64", reason="NEON is one of this machine's own paths")
def test_neon_under_emulation(tmp_path):
    need("aarch64-linux-gnu-gcc", "qemu-aarch64")
    flags = ["-O2", "-static", "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    assert run_driver(tmp_path, "aarch64-linux-gnu-gcc", flags, ["qemu-aarch64"]) == ["neon", "portable"]


def test_the_extensions_arguments_fuzzed_under_the_sanitizers(tmp_path):
    need("cc")
    include = f"-I{sysconfig.get_path('include')}"
    sources = [NATIVE / "module.c", NATIVE / "region.c"]
    subprocess.run(
        ["cc", *SANITIZERS, "-shared", "-fPIC", include, *sources, "-o", tmp_path / "_native.so"], check=True
    )
    runtime = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
    settings = {
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": str(tmp_path),
    }
    fuzzer = ROOT / "tests" / "agent" / "fuzz_native.py"
    done = subprocess.run([sys.executable, fuzzer], env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert min(map(int, done.stdout.split())) > 500
