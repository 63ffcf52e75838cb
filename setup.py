"""The compiled loops. They are optional: without a C compiler the install goes on without them."""

from setuptools import Extension, setup

KERNELS = "backends/gsmodel_backends/native/kernels"

setup(
    ext_modules=[
        Extension(
            "gsmodel_backends.native.kernels._sweeps",
            [f"{KERNELS}/_sweeps.pyx"],
            depends=[f"{KERNELS}/{name}" for name in ("_curves.pxi", "_pivots.pxi", "_rows.h")],
            optional=True,
        )
    ]
)
