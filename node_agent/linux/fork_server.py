"""The fork server: imports everything once, and forks an agent into a host whenever the controller asks.

Agents share its memory until they write to it, which is why hundreds fit on a laptop. It never draws a key
and never loads the generator of keys. Its standard input is the controller's socket, and it ends with that.
"""

import contextlib
import gc
import os
import signal
import socket
import sys
import traceback
from typing import NoReturn

import numpy as np

from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.linux.agent import prepare_decoders, serve
from slnc.node_agent.linux.process import end_with_parent
from slnc.node_agent.nodes.node import NodeFactory, make_node
from slnc.node_agent.protocol.spawning import PID, Descriptors
from slnc.node_agent.protocol.wire import shared_field


def main(factory: NodeFactory = make_node) -> None:
    """The command's arguments are the field's order and its polynomial, or 0. `factory` makes each agent's node."""
    end_with_parent()
    sys.stdout = sys.stderr  # so that what a user's relay prints reaches controller.log
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the controller notices an agent's end by its socket
    _prepare_what_agents_share(int(sys.argv[1]), int(sys.argv[2]) or None)
    with contextlib.suppress(ConnectionError):  # the controller is gone
        _fork_on_request(socket.socket(fileno=0), factory)


def _fork_on_request(controller: socket.socket, factory: NodeFactory) -> None:
    while True:
        request, fds, _, _ = socket.recv_fds(controller, PID.size, len(Descriptors._fields))
        if not request:
            return
        try:
            pid = os.fork()
        except OSError as error:
            pid = -(error.errno or 0)
        if pid == 0:
            controller.close()
            (host_pid,) = PID.unpack(request)
            _be_an_agent(host_pid, Descriptors(*fds), factory)
        for fd in fds:
            os.close(fd)
        controller.send(PID.pack(pid))


def _prepare_what_agents_share(order: int, polynomial: int | None) -> None:
    RegionMatrix(shared_field(order, polynomial), np.ones((1, 1), np.int32))  # builds the field's tables
    prepare_decoders()
    gc.collect()
    gc.freeze()  # or each agent's collector would write to every shared object


def _be_an_agent(host_pid: int, fds: Descriptors, factory: NodeFactory) -> NoReturn:
    try:
        end_with_parent()
        serve(host_pid, fds, factory)
    except (EOFError, ConnectionError):
        pass
    except BaseException:
        traceback.print_exc()
    os._exit(0)
