"""Build the Cython kernels. SURVFORMULA_BOUNDSCHECK=1 turns their bounds checks on."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("SURVFORMULA_BOUNDSCHECK") == "1"

setup(
    ext_modules=cythonize(
        [
            Extension(f"survformula._ext.{source.stem}", [source.as_posix()])
            for source in sorted(Path("survformula/_ext").glob("*.pyx"))
        ],
        build_dir="build/checked" if checked else "build/fast",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
        },
    )
)
