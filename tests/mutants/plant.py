"""Plants each defect in a copy of the source, and fails unless its test then fails. The checkout is not touched.

python tests/mutants/plant.py [WORDS]    plants only the defects whose description has these words
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from defects import DEFECTS

TESTS = Path(__file__).parents[1]
PACKAGES = ("algebra", "controller", "node_agent", "topologies")
PASSED, FAILED = 0, 1  # pytest's other statuses mean that the tests did not run


def run_tests(copy, tests):
    """The copy comes first on the path of every process that the tests start."""
    environment = os.environ | {"PYTHONPATH": str(copy), "CI": "true"}
    command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=line", "-p", "no:cacheprovider"]
    command += [f"{TESTS}/{test}" for test in tests]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)


def is_caught(copy, defect):
    path = copy / "slnc" / defect.path
    sound = path.read_text()
    compile(faulty := sound.replace(defect.sound, defect.faulty), defect.path, "exec")
    try:
        rewrite(path, faulty)
        return run_tests(copy, [defect.test]).returncode == FAILED
    finally:
        rewrite(path, sound)


def rewrite(path, text):
    path.write_text(text)
    for compiled in path.parent.glob(f"__pycache__/{path.stem}.*"):
        compiled.unlink()


def main(words):
    defects = [defect for defect in DEFECTS if words in defect.what]
    with tempfile.TemporaryDirectory(prefix="slnc-mutants-") as folder:
        copy = Path(folder)
        for package in PACKAGES:
            shutil.copytree(TESTS.parent / package, copy / "slnc" / package)
        control = run_tests(copy, dict.fromkeys(defect.test for defect in defects))
        if control.returncode != PASSED:
            sys.exit(f"{control.stdout}\nThe tests fail without any defect, so they cannot judge one.")
        missed = 0
        for defect in defects:
            caught = is_caught(copy, defect)
            missed += not caught
            print(f"{'caught' if caught else 'MISSED'}  invariant {defect.invariant}: {defect.what}", flush=True)
    print(f"{len(defects) - missed} of {len(defects)} defects caught")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(" ".join(sys.argv[1:])))
