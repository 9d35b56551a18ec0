import sys
from pathlib import Path

from setuptools import Extension, setup

import vmarena as va

# The package cannot be imported until it is built, so take this one module alone.
sys.path.append("bdds")
from structs import Tables

header = Path("build", "structs.h")
header.parent.mkdir(exist_ok=True)
header.write_text(va.c_header(Tables), encoding="utf-8")

includes = [va.get_include(), "build"]
setup(
    ext_modules=[Extension("bdds._combine", ["bdds/_combine.c"], includes, depends=[str(header)])]
)
