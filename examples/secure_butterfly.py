"""The textbook secure butterfly, by hand: build it, run it, then break one coefficient and see the witness."""

from slnc.controller import Emulation, VerificationError, custom_plan
from slnc.controller.core import LinearCode, make_field
from slnc.topologies import load

# Every relay repeats what it hears, but v3, which adds its two inputs.
KERNELS = {"s": [[1, 0], [0, 1]], "v1": [[1, 1]], "v2": [[1, 1]], "v3": [[1], [1]], "v4": [[1, 1]]}

# With message m and key k, e1 carries m + k and e2 carries m + 2k. In GF(5) the middle then carries 2m + 3k.
PRECODERS = {(1, 1): [[1, 1], [1, 2]], (2, 0): [[1, 0], [0, 1]]}

network, field = load("butterfly"), make_field(5)
secure = custom_plan(LinearCode.from_kernels(network, field, KERNELS), PRECODERS)

with Emulation(secure, rate=1, level=1) as emulation, emulation.tap("e7") as tap:
    emulation.send(b"attack at dawn")
    for sink in network.sinks:
        print(sink, "decodes", bytes(emulation.receive(sink, 1)[0]))
print("the tap on the middle edge is", tap.result.verdict)

# v3 now sends (m + k) + 2(m + 2k), in which the key cancels.
try:
    custom_plan(LinearCode.from_kernels(network, field, KERNELS | {"v3": [[1], [2]]}), PRECODERS)
except VerificationError as error:
    print(error)
    print(error.witness)
