import sys

# The benchmark caps its children's memory, which Windows cannot do.
collect_ignore_glob = ["test_*.py"] if sys.platform == "win32" else []
