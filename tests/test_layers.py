"""Imports run one way, and the heavy libraries load only when they are used."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import survformula

PACKAGE = Path(survformula.__file__).parent
BASE = {
    "_dask",
    "_ext",
    "arrays",
    "errors",
    "limits",
    "options",
    "parallel",
    "spellings",
    "versions",
}
# Each layer may import the base modules, and those named.
MAY_IMPORT = {
    **{name: set() for name in (*BASE, "formula", "core", "report")},
    "inference": {"core"},
    "datasets": {"inference"},
    "followup": {"formula", "report"},
    "missing": {"formula", "core", "inference"},
}
MAY_IMPORT["estimators"] = MAY_IMPORT["missing"] | {"missing"}
MAY_IMPORT["effects"] = MAY_IMPORT["estimators"] | {"estimators"}
MAY_IMPORT["results"] = MAY_IMPORT["effects"] | {"effects", "report"}
MAY_IMPORT["models"] = MAY_IMPORT["results"] | {"results"}
MAY_IMPORT["api"] = MAY_IMPORT["models"] | {"models"}
MAY_IMPORT["sklearn"] = MAY_IMPORT["api"] | {"api"}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_layer_imports_a_later_one():
    wrong = []
    for module, path in MODULES.items():
        if module == "survformula":
            continue
        own = module.split(".")[1]
        for name in imported(path):
            top, *rest = name.split(".")
            if (top == "survformula" and rest[0] not in {own} | BASE | MAY_IMPORT[own]) or (
                top == "formulaic" and own != "formula"
            ):
                wrong.append(f"{module} imports {name}")
    assert not wrong


def test_no_imports_run_in_a_circle_not_even_for_type_checkers():
    def source(name):
        return name if name in MODULES else name.rpartition(".")[0]

    graph = {
        module: {source(n) for n in imported(path)} - {module} for module, path in MODULES.items()
    }
    graphlib.TopologicalSorter(graph).prepare()


def test_importing_and_fitting_load_no_heavy_library():
    script = """
import sys
import survformula as sf
sf.fit("Surv(time, status) ~ age", sf.datasets.load("lung")).summary().as_text()
print(*{"matplotlib", "dask", "distributed", "statsmodels", "sklearn", "docx"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.strip() == b""
