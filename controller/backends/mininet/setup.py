"""What the Mininet back end's parts in the user's process and in the controller's tell each other."""

from msgspec import Struct

from slnc.node_agent.protocol.rpc import Request


class Shaper(Struct, frozen=True):
    """What limits an interface's bandwidth: a tbf, or the one class of an htb. `options` are the kernel's own bytes."""

    kind: str
    handle: int
    parent: int
    options: bytes = b""
    mbit: float = 0


class FoundInterface(Struct, frozen=True):
    """An interface as slnc found it. One that slnc made itself has the defaults.

    `delay`, `jitter` (ms) and `loss` (percent) are what the user's netem does. Without a `shaper`, a tbf may go under
    `parent_for_tbf`, unless there is an `unknown_discipline`.
    """

    up: bool = True
    shaper: Shaper | None = None
    parent_for_tbf: int = 0xFFFFFFFF
    unknown_discipline: str | None = None
    delay: float = 0
    jitter: float = 0
    loss: float = 0


class BorrowedEnd(Struct, frozen=True):
    host: str
    interface: str
    found: FoundInterface


class BorrowedLink(Struct, frozen=True):
    """`settings` are those of an `Edge` that the user has given the link."""

    ends: tuple[BorrowedEnd, BorrowedEnd]
    settings: dict[str, float | int]


class Borrowed(Struct, frozen=True):
    """The user's own Mininet: each host's process id, and the links between hosts."""

    hosts: dict[str, int]
    links: list[BorrowedLink]


class Login(Struct, frozen=True):
    """How to be root on a machine: its name for ssh and the `config` that knows it, and slnc's Python there."""

    machine: str
    config: str | None
    python: str = ""
    needs_sudo: bool = False


class Cluster(Struct, frozen=True):
    """`placement` has each node's machine, and `addresses[one][other]` is where one machine reaches the other."""

    logins: dict[str, Login]
    addresses: dict[str, dict[str, str]]
    placement: dict[str, str]
    tun_failure: str | None


class Setup(Struct, frozen=True):
    """Where the hosts come from. With neither of the two, the controller builds them on its own machine."""

    borrowed: Borrowed | None = None
    cluster: Cluster | None = None


class Probe(Struct, frozen=True):
    """Where an edge can be heard: an interface on the host with this process id, on the `login`'s machine if any."""

    host_pid: int
    interface: str
    login: Login | None = None


class Host(Struct, frozen=True):
    """With a `login` it is on that machine, where the worker keeps its files in `folder`."""

    pid: int
    borrowed: bool
    login: Login | None = None
    folder: str = ""


class GetHost(Request[Host], frozen=True):
    node: str


class HoldProgram(Request[None], frozen=True):
    """The program with this token may run on a machine of a cluster while this waits. Only a failure answers it."""

    node: str
    token: str


class SignalProgram(Request[None], frozen=True):
    """The first has the number 0, and the `Program` as its attachment."""

    node: str
    token: str
    number: int


ProgramRequest = GetHost | HoldProgram | SignalProgram
