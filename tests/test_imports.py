"""Imports point one way."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
MAY_IMPORT = {
    "firmware_bridge": set(),
    "results": set(),
    "kernels": set(),
    "estimators": {"kernels", "results"},
    "schedule": {"kernels", "results"},
    "forecast": {"estimators"},
    "engine": {"forecast", "schedule"},
    "studies": {"history"},
    "simulation": {"studies"},
    "training": {"studies"},
    "store": {"results"},
    "history": {"store", "engine"},
    "broker": {"history"},
    "alerts": {"store"},
    "gateway": {"broker", "alerts"},
    "web": {"gateway", "studies"},
    "cli": {"web", "simulation"},
    "__init__": {"engine"},
    "__main__": {"cli"},
}
ORACLES = {"scipy", "filterpy", "surpyval", "progpy", "pickle", "tests"}


def layer_of(module):
    package, _, rest = module.partition(".")
    return (rest.partition(".")[0] or "__init__") if package == "bms_prog" else package


def below(layer):
    return {layer, "firmware_bridge"}.union(*map(below, MAY_IMPORT[layer]))


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: the kernel cache follows only absolute imports"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", ["bms_prog", "firmware_bridge"])
def test_each_layer_imports_only_those_below_it(package):
    wrong = []
    for path in (ROOT / package).rglob("*.py"):
        layer = layer_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        banned = (MAY_IMPORT.keys() - below(layer)) | ORACLES | ({"numba"} if package == "firmware_bridge" else set())
        wrong += [f"{path.relative_to(ROOT)}: {name}" for name in imported_by(path) if layer_of(name) in banned]
    assert not wrong


def test_the_contract_imports_nothing_else_of_ours():
    names = {name for path in (ROOT / "firmware_bridge" / "contract").glob("*.py") for name in imported_by(path)}
    assert {name.split(".")[1] for name in names if name.startswith("firmware_bridge")} == {"contract"}


def test_no_command_loads_numba_before_it_runs():
    program = (
        "import sys; from bms_prog.cli.main import COMMANDS, main; import firmware_bridge.bridge.cli\n"
        "for name in COMMANDS: main([name, '--help'], standalone_mode=False)\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT, stdout=subprocess.DEVNULL)
