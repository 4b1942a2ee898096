"""Imports run one way, and the heavy libraries load only when they are used."""

import ast
import subprocess
import sys
from pathlib import Path

import survformula

PACKAGE = Path(survformula.__file__).parent
BASE = {"_ext", "arrays", "errors", "limits", "options", "parallel"}
MAY_IMPORT = {
    **dict.fromkeys(BASE, BASE),
    "formula": BASE,
    "core": BASE,
    "inference": BASE | {"core"},
    "report": BASE,
    "followup": BASE | {"formula", "report"},
    "datasets": BASE | {"inference"},
}
FOR_MODELS = BASE | {"formula", "core", "inference", "report", "models.common"}


def layer(parts):
    return ".".join(parts[: 2 if parts[0] == "models" else 1])


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_layer_imports_a_later_one_or_another_model():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        own = layer(path.relative_to(PACKAGE).with_suffix("").parts)
        if own in ("api", "__init__", "models.__init__"):
            continue
        allowed = {own} | (FOR_MODELS if own.startswith("models.") else MAY_IMPORT[own])
        for name in imported(path):
            top, *rest = name.split(".")
            if (top == "survformula" and layer(rest) not in allowed) or (
                top == "formulaic" and own != "formula"
            ):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert not wrong


def test_importing_and_fitting_load_no_heavy_library():
    script = """
import sys
import survformula as sf
sf.fit("Surv(time, status) ~ age", sf.datasets.load("lung")).summary().as_text()
print(*{"matplotlib", "dask", "distributed", "statsmodels"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.strip() == b""
