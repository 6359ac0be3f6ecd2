"""Build the kernels once for each instruction set. Any build may fail: the plain path remains."""

import platform
from pathlib import Path

from setuptools import Extension, setup

FLAGS = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    FLAGS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx2", "-mfma"]}
SOURCES = Path("hybrid_native/src")

setup(
    ext_modules=[
        Extension(
            f"hybrid_native._{name}",
            [str(SOURCES / "kernels.c")],
            depends=sorted(map(str, SOURCES.glob("*.h"))),
            extra_compile_args=[
                "-O2",
                "-ftree-vectorize",
                "-g0",
                "-ffp-contract=fast",
                "-pthread",
                *flags,
            ],
            extra_link_args=["-pthread"],
            libraries=["m"],
            optional=True,
        )
        for name, flags in FLAGS.items()
    ],
    # The builds share one source file, so an object file must never be reused.
    options={"build_ext": {"force": True, "parallel": 0}},
)
