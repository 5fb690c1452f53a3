"""Runs once on the submitter, in Pyodide.

Pyodide's standard library is source alone, and compiling what it imports at the start is most of its start-up time.
This adds the bytecode of those modules, and the harness.
"""

import importlib.util
import io
import marshal
import sys
import zipfile

# Besides those that Pyodide has loaded by now.
COMMON = "array copy csv dataclasses datetime decimal fractions hashlib pickle statistics string textwrap"
UNCHECKED_HASH = (1).to_bytes(4, "little") + bytes(8)


def precompiled(harness):
    for name in COMMON.split():
        importlib.import_module(name)
    library = next(path for path in sys.path if path.endswith(".zip"))
    loaded = {getattr(module, "__file__", None) for module in sys.modules.values()}
    packed = io.BytesIO()
    with zipfile.ZipFile(library) as given, zipfile.ZipFile(packed, "w") as out:
        sources = {name: given.read(name) for name in given.namelist()} | {"_manyhands.py": harness.encode()}
        for name, source in sources.items():
            # ZipInfo has a fixed date, so the same sources give the same file.
            out.writestr(zipfile.ZipInfo(name), source, zipfile.ZIP_DEFLATED)
            path = f"{library}/{name}"
            if path in loaded or name == "_manyhands.py":
                code = importlib.util.MAGIC_NUMBER + UNCHECKED_HASH + marshal.dumps(compile(source, path, "exec"))
                out.writestr(zipfile.ZipInfo(f"{name}c"), code, zipfile.ZIP_DEFLATED)
    return packed.getvalue()
