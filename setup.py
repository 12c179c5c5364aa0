"""Builds the compiled kernels. Everything else about the package is in pyproject.toml.

The kernels use the vector types of GCC and Clang, which MSVC lacks. So on Windows, and wherever no
compiler is installed, the build fetches Zig, a whole Clang toolchain in a wheel. QBKALDI_ZIG_TARGET
asks for Zig anywhere, and names the platform to build for, such as x86_64-linux-gnu.2.28.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from glob import glob
from pathlib import Path

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup
from setuptools.command.build_ext import build_ext

FLAGS = {
    "qbkaldi.engine._kernels": ("-O3", "-ffp-contract=fast", "-fno-math-errno"),
    "qbkaldi.model._loops": ("-O3", "-ffp-contract=off"),
}
WINDOWS_TARGETS = {"win-amd64": "x86_64-windows-gnu", "win-arm64": "aarch64-windows-gnu"}


def has_compiler() -> bool:
    if os.environ.get("CXX"):
        return True
    words = shlex.split(sysconfig.get_config_var("CXX") or "c++")
    return shutil.which(words[0]) is not None


def zig_target() -> str | None:
    """None if the system's compiler is to be used."""
    if target := os.environ.get("QBKALDI_ZIG_TARGET"):
        return target
    if sys.platform == "win32":
        return WINDOWS_TARGETS.get(sysconfig.get_platform(), "native")
    if not has_compiler():
        return "native"
    return None


def zig_requirement() -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    return [
        entry for entry in project["optional-dependencies"]["wheels"] if entry.startswith("ziglang")
    ]


class BuildWithZig(build_ext):
    def build_extension(self, extension: Pybind11Extension) -> None:
        target = zig_target()
        built = Path(self.build_temp, Path(self.get_ext_filename(extension.name)).name)
        built.parent.mkdir(parents=True, exist_ok=True)

        # Zig would otherwise build for this very processor, and a cluster's nodes may be older.
        command = [sys.executable, "-m", "ziglang", "c++", "-target", target, "-mcpu=baseline"]
        command += ["-std=c++17", "-DNDEBUG", "-fvisibility=hidden", "-shared", "-s"]
        command += FLAGS[extension.name]
        # Each module has a C++ library of its own, whose exceptions no other module can translate.
        # A name of its own keeps pybind11 from sharing the translators.
        command += [f'-DPYBIND11_COMPILER_TYPE="_{extension.name.replace(".", "_")}"']
        command += [f"-I{folder}" for folder in [*extension.include_dirs, *self.include_dirs]]
        command += [*extension.sources, "-o", str(built)]
        if "windows" in target:
            command += [f"-L{folder}" for folder in self.library_dirs]
            command += [f"-lpython{sys.version_info.major}{sys.version_info.minor}"]
        elif "macos" in target or sys.platform == "darwin":
            command += ["-undefined", "dynamic_lookup"]
        subprocess.run(command, check=True)

        # It is built aside, since for Windows the linker writes more files beside it.
        place = Path(self.get_ext_fullpath(extension.name))
        place.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(built, place)


kernels = Pybind11Extension(
    "qbkaldi.engine._kernels",
    sorted(glob("qbkaldi/engine/kernels/*.cpp")),
    depends=[*sorted(glob("qbkaldi/engine/kernels/*.h")), "qbkaldi/model/processor.h"],
    cxx_std=17,
    extra_compile_args=list(FLAGS["qbkaldi.engine._kernels"]),
)
loops = Pybind11Extension(
    "qbkaldi.model._loops",
    ["qbkaldi/model/loops.cpp"],
    depends=["qbkaldi/model/processor.h"],
    cxx_std=17,
    extra_compile_args=list(FLAGS["qbkaldi.model._loops"]),
)
if zig_target():
    setup(
        ext_modules=[kernels, loops],
        cmdclass={"build_ext": BuildWithZig},
        setup_requires=zig_requirement(),
    )
else:
    ParallelCompile().install()
    setup(ext_modules=[kernels, loops])
