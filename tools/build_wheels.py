"""Build the source archive and a manylinux wheel for each supported Python, and try each wheel
without a compiler.

`./run wheels [VERSION...]` installs what this needs and runs it. The results go to dist/. Zig
compiles against the symbols of an old glibc and links the C++ library statically, so no container
is needed.
"""

import os
import platform
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DIST = ROOT / "dist"
GLIBC = "2.28"  # as NumPy's and SciPy's wheels need
IS_USABLE = "import ensurepip, os, sysconfig; os.stat(sysconfig.get_path('include') + '/Python.h')"


def run(*words: str | Path, **options) -> None:
    subprocess.run(words, check=True, **options)


def supported_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return re.findall(r"Python :: (3\.\d+)", "\n".join(project["classifiers"]))


def find_python(version: str, scratch: Path) -> Path:
    """From PATH if it is there with its headers, and otherwise from conda-forge."""
    name = f"python{version}"
    found = shutil.which(name)
    if found and subprocess.run([found, "-c", IS_USABLE], capture_output=True).returncode == 0:
        return Path(found)
    conda = shutil.which("micromamba") or shutil.which("mamba") or shutil.which("conda")
    if not conda:
        sys.exit(
            f"error: found no {name} with its headers, and no micromamba, "
            "mamba or conda to install it."
        )
    prefix = scratch / "python"
    channel = ["--override-channels", "--channel", "conda-forge"]
    run(conda, "create", "--yes", "--quiet", "--prefix", prefix, *channel, f"python={version}")
    return prefix / "bin" / name


def build_source(scratch: Path) -> Path:
    """The unpacked source archive. Wheels are built from it, which shows that it is whole."""
    run(sys.executable, "-m", "build", "--quiet", "--sdist", "--outdir", scratch, ROOT)
    [archive] = scratch.glob("*.tar.gz")
    with tarfile.open(archive) as members:
        members.extractall(scratch, filter="data")
    shutil.copy(archive, DIST)
    return scratch / archive.name.removesuffix(".tar.gz")


def build_wheel(python: Path, source: Path, scratch: Path) -> Path:
    """auditwheel refuses a wheel that needs more of the system than its tag allows."""
    machine = platform.machine()
    environment = os.environ | {"QBKALDI_ZIG_TARGET": f"{machine}-linux-gnu.{GLIBC}"}
    # Zig compiles the C++ library once for each place that it finds it in, and each build has a Zig
    # of its own.
    environment["ZIG_LIB_DIR"] = str(Path(find_spec("ziglang").origin).resolve().with_name("lib"))
    run(
        python,
        "-m",
        "pip",
        "wheel",
        "--quiet",
        "--no-deps",
        "--wheel-dir",
        scratch,
        source,
        env=environment,
    )
    [plain] = scratch.glob("*.whl")

    tag = f"manylinux_{GLIBC.replace('.', '_')}_{machine}"
    audited = scratch / "audited"
    run(
        sys.executable,
        "-m",
        "auditwheel",
        "repair",
        "--plat",
        tag,
        "--only-plat",
        "--wheel-dir",
        audited,
        plain,
    )
    [wheel] = audited.glob("*.whl")
    return wheel


def try_wheel(python: Path, wheel: Path, scratch: Path) -> None:
    """As on a laptop: nothing is on PATH but the environment, so no dependency can be compiled."""
    environment = os.environ | {"PATH": str(python.parent)}
    install = ["-m", "pip", "install", "--quiet", "--no-compile"]
    run(python, *install, wheel, env=environment)
    run(python, ROOT / "tools" / "try_install.py", env=environment, cwd=scratch)


def main() -> None:
    if sys.platform != "linux":
        sys.exit("error: this builds wheels for Linux. For macOS and Windows, see docs/install.md.")
    DIST.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        source = build_source(Path(folder))
        for version in sys.argv[1:] or supported_versions():
            scratch = Path(folder, version)
            run(find_python(version, scratch), "-m", "venv", scratch / "venv")
            python = scratch / "venv" / "bin" / "python"
            wheel = build_wheel(python, source, scratch)
            try_wheel(python, wheel, scratch)
            print("built and tried", shutil.copy(wheel, DIST), flush=True)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(f"error: {error} Its messages are above.")
