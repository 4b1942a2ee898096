"""The compiled kernels: arrays in, arrays out, with the GIL released."""

from importlib.util import find_spec
from pathlib import Path

_folder = Path(__file__).parent
_unbuilt = [s.stem for s in _folder.glob("*.pyi") if find_spec(f"{__name__}.{s.stem}") is None]
if _unbuilt:
    raise ImportError(
        f"survformula's compiled kernels ({', '.join(sorted(_unbuilt))}) are not built in "
        f"{_folder}. In that checkout run `pip install -e .`; or, to use an installed copy, "
        "start Python outside the checkout."
    )
