"""The definitions, written the slow way from the exported code alone. Nothing here comes from slnc."""

import functools
import itertools
import struct

import numpy as np


class SlowField:
    """Schoolbook polynomial arithmetic."""

    def __init__(self, order, polynomial):
        self.order = order
        self.prime = next(p for p in range(2, order + 1) if order % p == 0)
        self.degree = next(m for m in range(1, 17) if self.prime**m == order)
        self._modulus = self._digits(polynomial or 0)
        self.multiply = functools.cache(self._multiply)

    def _digits(self, value):
        return [value // self.prime**place % self.prime for place in range(self.degree)]

    def _value(self, digits):
        return sum(digit % self.prime * self.prime**place for place, digit in enumerate(digits))

    def add(self, a, b):
        return a ^ b if self.prime == 2 else self._value(map(sum, zip(self._digits(a), self._digits(b), strict=True)))

    def subtract(self, a, b):
        return self.add(a, self.multiply(self.prime - 1, b))

    def _multiply(self, a, b):
        total = [0] * self.degree
        for digit in reversed(self._digits(b)):
            shifted = zip([0, *total[:-1]], self._modulus, self._digits(a), strict=True)
            total = [(old - total[-1] * modulus + digit * own) % self.prime for old, modulus, own in shifted]
        return self._value(total)

    def dot(self, row, column):
        return functools.reduce(self.add, map(self.multiply, row, column), 0)

    def times(self, left, right):
        return [[self.dot(row, column) for column in zip(*right, strict=True)] for row in left]

    def rank(self, matrix):
        rows, rank = [list(row) for row in matrix], 0
        while rows := [row for row in rows if any(row)]:
            pivot, rank = rows.pop(), rank + 1
            at = next(place for place, value in enumerate(pivot) if value)
            rows = [
                [
                    self.subtract(self.multiply(pivot[at], x), self.multiply(row[at], y))
                    for x, y in zip(row, pivot, strict=True)
                ]
                for row in rows
            ]
        return rank


slow_field = functools.cache(SlowField)


class Code:
    """An export. `carried(mode)[edge]` is a list of columns, one for each stripe."""

    def __init__(self, export):
        self.export, self.stripes = export, export["stripes"]
        self.field = slow_field(export["field"]["order"], export["field"]["polynomial"])
        self.edges = [edge["id"] for edge in export["edges"]]
        self.precoders = {(mode["rate"], mode["level"]): mode["precoder"] for mode in export["modes"]}
        self.carried = functools.cache(self._carried)

    def inputs(self, node):
        return [edge["id"] for edge in self.export["edges"] if edge["head"] == node]

    def outputs(self, node):
        return [edge["id"] for edge in self.export["edges"] if edge["tail"] == node]

    def terms(self, edge):
        """{input edge: coefficient} for an edge that leaves a relay; None for one that leaves the source."""
        tail = self.export["edges"][self.edges.index(edge)]["tail"]
        if tail == self.export["source"]:
            return None
        column = [row[self.outputs(tail).index(edge)] for row in self.export["kernels"][tail]]
        return {source: value for source, value in zip(self.inputs(tail), column, strict=True) if value}

    def _carried(self, mode):
        columns, stripes = list(zip(*self.precoders[mode], strict=True)), self.stripes

        @functools.cache
        def on(edge):
            if (terms := self.terms(edge)) is None:
                return columns[self.outputs(self.export["source"]).index(edge) * stripes :][:stripes]
            rows = range(len(columns[0]))
            return [
                [self.field.dot(terms.values(), [on(source)[stripe][row] for source in terms]) for row in rows]
                for stripe in range(stripes)
            ]

        return {edge: on(edge) for edge in self.edges}

    def leak(self, mode, edges):
        """I(M; Y) in symbols: H(Y) - H(Y | M), each a rank."""
        columns = [column for edge in edges for column in self.carried(mode)[edge]]
        keys_only = [column[mode[0] * self.stripes :] for column in columns]
        return (self.field.rank(columns) - self.field.rank(keys_only)) / self.stripes

    def check_by_brute_force(self):
        capacity = self.export["capacity"]
        assert set(self.precoders) == {(w, r) for w in range(1, capacity + 1) for r in range(capacity + 1 - w)}
        for rate, level in self.precoders:
            for sink in self.export["sinks"]:
                assert self.leak((rate, level), self.inputs(sink)) == rate, (sink, rate, level)
            for edges in itertools.combinations(self.edges, level):
                assert self.leak((rate, level), edges) == 0, (edges, rate, level)


@functools.cache
def _products():
    field = slow_field(256, 0x11D)
    return np.array([[field.multiply(a, b) for b in range(256)] for a in range(256)], np.uint8)


def combine(coefficients, payloads):
    """A linear combination of byte strings over GF(2^8)."""
    terms = [
        _products()[c][np.frombuffer(payload, np.uint8)] for c, payload in zip(coefficients, payloads, strict=True)
    ]
    return np.bitwise_xor.reduce(terms).tobytes()


@functools.cache
def _unmixing(precoder):
    """For each input, the combination of the source's edges that gives it back."""
    products, width = _products(), len(precoder[0])
    rows = np.hstack([np.array(precoder, np.uint8).T, np.eye(width, dtype=np.uint8)])
    for at in range(len(precoder)):
        pivot = at + int(np.flatnonzero(rows[at:, at])[0])
        rows[[at, pivot]] = rows[[pivot, at]]
        rows[at] = products[int(np.flatnonzero(products[rows[at, at]] == 1)[0])][rows[at]]
        for other in set(range(width)) - {at}:
            rows[other] ^= products[rows[other, at]][rows[at]]
    return rows[: len(precoder), len(precoder) :].tolist()


def source_inputs(code, mode, payloads):
    """(message, keys) from one generation's payloads on the source's edges, which must fit the precoder."""
    size = len(payloads[0]) // code.stripes
    parts = [payload[at : at + size] for payload in payloads for at in range(0, len(payload), size)]
    precoder = tuple(map(tuple, code.precoders[mode]))
    inputs = [combine(row, parts) for row in _unmixing(precoder)]
    assert [combine(column, inputs) for column in zip(*precoder, strict=True)] == parts
    return b"".join(inputs[: mode[0] * code.stripes]), b"".join(inputs[mode[0] * code.stripes :])


def split_frame(frame):
    """((run, generation), (rate, level), payload), by docs/formats.md."""
    rate, level, run, generation = struct.unpack_from(">2xBB8xIQ", frame, 14)
    return (run, generation), (rate, level), frame[42:]


def split_block(block):
    """(stream, position, data), by docs/formats.md."""
    position, stream, used = struct.unpack_from(">8xQII", block)
    return stream, position, block[32 : 32 + used]


def kind_of(frame):
    """0 coded, 1 repair, 2 on the reverse path, 3 both."""
    return frame[15]


def repair_payload(frame, payloads_by_generation):
    """What a repair frame must carry, by docs/formats.md; None if a frame of its group is not known."""
    first, size, number = int.from_bytes(frame[30:36]), frame[36], frame[37]
    group = [payloads_by_generation.get(generation) for generation in range(first, first + size)]
    coefficients = [int(np.flatnonzero(_products()[i ^ (100 + number)] == 1)[0]) for i in range(size)]
    return None if None in group else combine(coefficients, group)
