"""Builds csrc/ into one stable-ABI module. The metadata is in pyproject.toml."""

from setuptools import setup

setup(
    cffi_modules=["edgeplc/_core/_build.py:builder"],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
