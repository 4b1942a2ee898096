"""Build the Cython kernels. SURVFORMULA_BOUNDSCHECK=1 turns their bounds checks on."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("SURVFORMULA_BOUNDSCHECK") == "1"
# Apart, so that neither build mistakes the other's files for its own.
build_dir = "build/checked" if checked else "build/fast"
# Debug symbols add half to the compile time; only the checked build keeps them.
flags = [] if checked or os.name == "nt" else ["-g0"]

setup(
    options={"build": {"build_base": build_dir}, "build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize(
        [
            Extension(
                f"survformula._ext.{source.stem}", [source.as_posix()], extra_compile_args=flags
            )
            for source in sorted(Path("survformula/_ext").glob("*.pyx"))
        ],
        build_dir=build_dir,
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
