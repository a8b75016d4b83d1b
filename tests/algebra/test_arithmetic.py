"""Fields, symbols and every multiplication path, against galois and the oracle."""

import functools
import os
import platform
import subprocess
import sys
import sysconfig

import numpy as np
import oracle
import pytest
from helpers import ROOT, need

from slnc.algebra import acceleration
from slnc.algebra.extension import ExtensionField
from slnc.algebra.regions import RegionMatrix, native_tables
from slnc.algebra.symbols import Symbols
from slnc.controller.core import make_field
from slnc.node_agent.roles.keys import fresh_keys

NATIVE = ROOT / "algebra" / "native"
FRAMES = ROOT / "node_agent" / "linux" / "native" / "frames.c"
STEADY = FRAMES.with_name("steady.c")
SANITIZERS = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
POLYNOMIALS = {256: 0x11D, 65536: 0x1100B}
LENGTHS = [1, 2, 7, 15, 16, 17, 31, 33, 63, 64, 65, 127, 129, 255, 257, 490, 1471]


@functools.cache
def reference(order):
    import galois

    return galois.GF(order, irreducible_poly=POLYNOMIALS.get(order), compile="python-calculate")


@functools.cache
def cases(order):
    """(matrix, inputs, expected) as wire bytes, with coefficients 0 and 1 among the others."""
    rng, dtype = np.random.default_rng(order), "u1" if order <= 256 else ">u2"
    slow = oracle.slow_field(order, POLYNOMIALS[order])
    made = []
    for length in LENGTHS:
        shape = rng.integers(1, 4), 2 + length % 5  # outputs are made in groups of up to four
        matrix = rng.choice([0, 1, *rng.integers(order, size=12)], shape)
        inputs = rng.integers(order, size=(len(matrix), length))
        expected = np.array([[slow.dot(row, column) for column in inputs.T.tolist()] for row in matrix.T.tolist()])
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


@pytest.mark.parametrize("order", [2, 9, 243, 256, 59049, 65521])
@pytest.mark.parametrize("terms", [3, 70])
def test_matrix_products(order, terms):
    rng, theirs = np.random.default_rng(order), reference(order)
    left, right = rng.integers(order, size=(2, 2, terms), dtype=np.int32), rng.integers(order, size=(terms, 2))
    left[0, 0], right[:, 0] = order - 1, 1  # every digit is as large as can be, in every term
    right[:, 1], left[1, 1, 0] = np.maximum(right[:, 1], order // 2), 0
    expected = (theirs(left)[..., None] * theirs(right)).sum(axis=-2)
    assert np.array_equal(make_field(order).matmul(left, right), expected)


@pytest.mark.parametrize("order", [2**8, 3**5])
def test_matrices_over_an_extension_field(order):
    theirs, digits = reference(order), make_field(order).digits
    modulus = np.array(theirs.irreducible_poly.coeffs[:0:-1], np.int32)
    extension = ExtensionField(make_field(theirs.characteristic), modulus)
    wide, tall = theirs.Random((3, 5), seed=1), theirs.Random((5, 4), seed=2)
    wide[0, 0], wide[2] = 0, wide[1]  # rows must be swapped, and the rank is 2

    def own(matrix):
        return digits(np.array(matrix, int))

    def product(left, right):
        return own((left[:, :, None] * right[None]).sum(axis=1))

    def back(matrix):
        return theirs(matrix @ theirs.characteristic ** np.arange(theirs.degree))

    assert np.array_equal(extension.matmul(own(wide), own(tall)), product(wide, tall))
    assert np.array_equal(extension.frobenius(own(wide)), own(wide**theirs.characteristic))
    null_space = back(extension.null_space(own(wide)))
    assert np.linalg.matrix_rank(null_space) == 3 and not product(wide, null_space).any()
    solution = back(extension.solve(own(wide), product(wide, tall)))
    assert np.array_equal(product(wide, solution), product(wide, tall))
    assert extension.solve(own(wide), extension.identity(3, 3)) is None


@pytest.mark.parametrize("path", acceleration.paths())
def test_a_large_matrix_over_the_largest_field(path):
    rng, slow = np.random.default_rng(0), oracle.slow_field(65536, POLYNOMIALS[65536])
    matrix, inputs = rng.integers(65536, size=(70, 70)), rng.integers(65536, size=(70, 1))
    expected = [slow.dot(column, inputs[:, 0].tolist()) for column in matrix.T.tolist()]
    payloads = np.repeat(inputs, 40, axis=1).astype(">u2").view(np.uint8)
    outputs = RegionMatrix(make_field(65536), matrix, path=path).product(list(payloads[:, None]))
    assert outputs[0].view(">u2").T.tolist() == [expected] * 40


@pytest.mark.parametrize("path", acceleration.paths())
@pytest.mark.parametrize("order", [256, 65536])
@pytest.mark.parametrize("repeats", ["nowhere", "in the first stripes", "everywhere"])
def test_many_stripes_with_outputs_that_may_repeat_others(order, path, repeats):
    field, rng, stripes = make_field(order), np.random.default_rng(0), 8
    matrix = rng.integers(order, size=(3 * stripes, 4, stripes))
    rows = {"nowhere": slice(0), "in the first stripes": slice(None, None, stripes), "everywhere": slice(None)}[repeats]
    matrix[rows, 1] = field.multiply(matrix[rows, 0], 7)
    matrix[2 * stripes :] = 0
    matrix = matrix.reshape(len(matrix), -1)
    inputs = rng.integers(order, size=(25, 2 * stripes, 90))
    expected = field.matmul(matrix[: 2 * stripes].T, inputs)  # by the field's tables, which the C does not use

    dtype = Symbols(field).dtype
    payloads = inputs.astype(dtype).reshape(25, 2, -1).view(np.uint8).swapaxes(0, 1)
    outputs = RegionMatrix(field, matrix, stripes, path).product([*payloads, None])
    assert np.array_equal(outputs.view(dtype).reshape(expected.shape), expected)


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
    counts = np.bincount(fresh_keys(symbols, 2, 2000, 1000).ravel().view(symbols.dtype), minlength=order)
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
    """Returns the names of the paths that gave the oracle's answer on every case."""
    sources = [ROOT / "tests" / "algebra" / "region_driver.c", NATIVE / "region.c"]
    subprocess.run([compiler, *flags, f"-I{NATIVE}", *sources, "-o", tmp_path / "driver"], check=True)
    script = b""
    for order in (256, 65536):
        for shift, (matrix, inputs, expected) in enumerate(cases(order)):
            maps, terms = native_tables(make_field(order), matrix)
            sizes = np.array([1 + (order > 256), len(maps), *matrix.shape, inputs.shape[1], shift], np.int32)
            script += b"".join(part.tobytes() for part in (sizes, maps, terms, inputs, expected))
    done = subprocess.run([*emulator, tmp_path / "driver"], input=script, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    count, groups, *paths = done.stdout.decode().split()
    assert int(count) == 2 * len(LENGTHS) and int(groups) >= 3 * (len(paths) - 1)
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
    compiler = ["cc", *SANITIZERS, "-shared", "-fPIC", include, f"-I{NATIVE}"]
    subprocess.run([*compiler, *sources, "-o", tmp_path / "_native.so"], check=True)
    subprocess.run([*compiler, FRAMES, "-o", tmp_path / "_frames.so"], check=True)
    subprocess.run([*compiler, STEADY, NATIVE / "region.c", "-o", tmp_path / "_steady.so"], check=True)
    runtime = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
    settings = {
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": str(tmp_path),
    }
    fuzzer = ROOT / "tests" / "algebra" / "fuzz_native.py"
    done = subprocess.run([sys.executable, fuzzer], env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert min(map(int, done.stdout.split())) > 500


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads a cross-compiler's output")
def test_on_arm_a_rings_status_words_are_acquired_and_released():
    need("aarch64-linux-gnu-gcc")
    includes = [f"-I{sysconfig.get_path('include')}", f"-I{NATIVE}", "-idirafter", "/usr/include"]
    same_configuration = ["-include", sysconfig.get_config_h_filename()]
    command = ["aarch64-linux-gnu-gcc", "-O2", "-S", *same_configuration, *includes, FRAMES, "-o", "-"]
    assert {"ldar", "stlr"} <= set(subprocess.check_output(command, text=True).split())


def test_keys_are_openssls_bytes_and_nothing_else(monkeypatch):
    drawn = os.urandom(600)
    monkeypatch.setattr("ssl.RAND_bytes", lambda count: drawn[:count])
    assert fresh_keys(Symbols(make_field(256)), 2, 3, 100).tobytes() == drawn
