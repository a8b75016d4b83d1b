from slnc.algebra.field import Array

def forward(
    path: str,
    width: int,
    maps: Array,
    terms: Array,
    rings: tuple[Array, ...],
    ports: Array,
    header: Array,
    frames: Array,
    wake_fd: int,
    /,
) -> tuple[int, int, bool]: ...
