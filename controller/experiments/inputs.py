"""The user's files that a scenario reads, and where a log folder keeps its copies of them.

inputs/N/NAME       what the traffic sends, in the order in which the scenario names it
inputs/files/PATH   Python files, traces and programs' files, laid out as they were beside the scenario
"""

import os
from pathlib import Path, PurePath

from slnc.controller.errors import InputError
from slnc.controller.user_code import Reference

KEPT_FILES = PurePath("inputs", "files")
_OTHER_FOLDERS = {os.pardir: "_parent", os.sep: "_root"}  # so that no copy lands outside the log folder


class Inputs:
    """Finds files by the paths that a scenario writes. `found` has each by its place in a log folder.

    The scenario that a log folder keeps `is_kept`, and reads the copies there.
    """

    def __init__(self, folder: Path, is_kept: bool) -> None:
        self._folder, self._is_kept = folder.absolute(), is_kept
        self._traffic_files = 0
        self.found: dict[PurePath, Path] = {}

    def traffic(self, written: str) -> Path:
        place = PurePath("inputs", str(self._traffic_files), PurePath(written).name)
        self._traffic_files += 1
        return self._required(written, place)

    def file(self, written: str) -> Path:
        return self._required(written, _place_of(written))

    def python(self, written: str) -> Reference:
        """Also finds the files that it imports from its folder. It runs none of them."""
        named = Reference.parse(written)
        as_written = written.rpartition(":")[0]
        reference = Reference(self.file(as_written), named.name)
        for path in reference.files():
            self.found[_place_of(as_written).with_name(path.name)] = path
        return reference

    def mentioned(self, word: str) -> None:
        """A word of a command, which is kept if it is the relative path of a file."""
        if not os.path.isabs(word) and os.path.isfile(self._path(word, _place_of(word))):
            self.beside_programs(word)

    def beside_programs(self, written: str) -> None:
        """Programs run among copies of these files, so each must have the same relative path there."""
        if not _OTHER_FOLDERS.keys().isdisjoint(PurePath(os.path.normpath(os.path.expanduser(written))).parts):
            raise InputError(f'"{written}" is outside the scenario\'s folder; move it there, or use its absolute path')
        self.file(written)

    def _path(self, written: str, place: PurePath) -> Path:
        return self._folder / (place if self._is_kept else os.path.expanduser(written.replace("\0", "")))

    def _required(self, written: str, place: PurePath) -> Path:
        path = self._path(written, place)
        if not os.path.isfile(path):
            raise InputError(f"there is no file {path}; paths start from the scenario's folder")
        self.found[place] = path
        return path


def _place_of(written: str) -> PurePath:
    """
    >>> str(_place_of("./code/../mine.py")), str(_place_of("../traces/lte.csv"))
    ('inputs/files/mine.py', 'inputs/files/_parent/traces/lte.csv')
    """
    parts = PurePath(os.path.normpath(written.replace("\0", ""))).parts
    return KEPT_FILES.joinpath(*(_OTHER_FOLDERS.get(part[:1] if part[0] == os.sep else part, part) for part in parts))
