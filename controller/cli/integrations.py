"""The commands that hand something to another tool."""

import sys
from argparse import Namespace
from pathlib import Path

from slnc.controller.cli.output import say
from slnc.controller.emulation import registry
from slnc.controller.files import write_whole

# `mn` runs this with its own Python, which may not have slnc, and takes over every name that it defines.
_LOADER = """\
# Written by `slnc mn-custom`.
import importlib.util as _slnc_importing
_slnc_spec = _slnc_importing.spec_from_file_location("slnc_mn_plugin", {plugin!a})
_slnc_plugin = _slnc_importing.module_from_spec(_slnc_spec)
_slnc_spec.loader.exec_module(_slnc_plugin)
globals().update(_slnc_plugin.customs({python!a}))
"""


def mn_custom(arguments: Namespace) -> int:
    import hashlib

    loader = _LOADER.format(plugin=str(Path(__file__).with_name("mn_plugin.py")), python=sys.executable)
    path = Path(registry.folder(), f"mn-custom-{hashlib.sha256(loader.encode()).hexdigest()[:8]}.py")
    write_whole(path, loader)
    say(str(path))
    return 0


def dissector(arguments: Namespace) -> int:
    from slnc.node_agent import protocol

    say(str(Path(protocol.__file__).with_name("slnc.lua")))
    return 0


def completion(arguments: Namespace) -> int:
    from argcomplete.shell_integration import shellcode

    print(shellcode(["slnc"], shell=arguments.shell))
    return 0
