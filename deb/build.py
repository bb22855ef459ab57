"""Builds the Debian packages: edgeplc for one architecture, and edgeplc-report.

/usr/lib/edgeplc is a virtual environment of the system's Python. It sees edgeplc and the carried
libraries first, and then Debian's, so a numpy from pip cannot displace the one that UHD needs.
This needs no debhelper, because systemd/install runs it on sites.
"""

import argparse
import gzip
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
import tomllib
import zipfile
from email.utils import formatdate
from importlib.metadata import Distribution, distributions
from pathlib import Path
from string import Template

import compiler
import dependencies
from compiler import ROOT, THIS_PYTHON
from dependencies import BuildError, requirements, split

HERE = ROOT / "deb"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
MAINTAINER = "Edgeplc maintainers <maintainers@users.noreply.edgeplc.example>"
PREFIX, SHARE = "usr/lib/edgeplc", "usr/share/edgeplc"

# Each folder in the package, and the patterns of what is copied there.
COPIED = {
    "DEBIAN": ["deb/postinst", "deb/prerm", "deb/postrm"],
    PREFIX: ["systemd/allow-devices", "systemd/uninstall"],
    f"{PREFIX}/bin": ["deb/edgeplc"],
    "usr/lib/systemd/system": ["systemd/*.service"],
    "usr/lib/sysctl.d": ["firmware-config/host/*.conf"],
    SHARE: ["systemd/*.toml", "systemd/*.env", "systemd/*.acl", "firmware-config", "prometheus"],
    "usr/share/doc/edgeplc": ["README.md", "NEWS.md", "docs"],
    "usr/share/python3/runtime.d": ["deb/edgeplc.rtupdate"],
}


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    data = text.encode()
    path.write_bytes(gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)


def fetch_carried(architecture: str, may_settle: bool, folder: Path) -> tuple[str, ...]:
    """Returns the Pythons that the wheels serve."""
    needed, optional = split(requirements(PROJECT))[1], split(requirements(PROJECT, "files"))[1]
    if THIS_PYTHON in dependencies.PYTHONS or not may_settle:
        try:
            dependencies.fetch_for_every_python(needed + optional, architecture, folder)
            return dependencies.PYTHONS
        except BuildError:
            if not may_settle:
                raise
            shutil.rmtree(folder, ignore_errors=True)
    print(f"The package is for Python {THIS_PYTHON} alone.", file=sys.stderr)
    dependencies.fetch_for_this_python(needed, folder)
    for requirement in optional:
        try:
            dependencies.fetch_for_this_python([requirement], folder)
        except BuildError:
            print(f"It lacks {requirement.name}, which only some files need.", file=sys.stderr)
    return (THIS_PYTHON,)


def lay_out(tree: Path, wheels: list[Path], pythons: tuple[str, ...]) -> None:
    for folder, patterns in COPIED.items():
        (tree / folder).mkdir(parents=True, exist_ok=True)
        for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
            (shutil.copytree if path.is_dir() else shutil.copy)(path, tree / folder / path.name)
    write(tree / "usr/share/man/man1/edgeplc.1.gz", (HERE / "edgeplc.1").read_text())
    write(tree / "usr/share/lintian/overrides/edgeplc", (HERE / "lintian-overrides").read_text())

    prefix = tree / PREFIX
    for wheel in wheels:
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(prefix / "modules")
    # These describe one wheel for pip, which must not manage the files.
    for name in ("RECORD", "WHEEL"):
        for path in prefix.glob(f"modules/*.dist-info/{name}"):
            path.unlink()
    write(prefix / "pyvenv.cfg", "home = /usr/bin\ninclude-system-site-packages = false\n")
    for python in pythons:
        # The last is where a UHD that was built from source is.
        write(
            prefix / f"lib/python{python}/site-packages/edgeplc.pth",
            "../../../modules\n/usr/lib/python3/dist-packages\n"
            f"/usr/local/lib/python{python}/dist-packages\n",
        )
    (prefix / "bin/python").symlink_to("../../../bin/python3")
    (tree / "usr/bin").mkdir()
    (tree / "usr/bin/edgeplc").symlink_to("../lib/edgeplc/bin/edgeplc")


def take_licences(library: Distribution, modules: Path) -> str:
    """Moves them out of its metadata, since Debian keeps them all in one file."""
    (metadata,) = modules.glob(f"{library.name.replace('-', '_')}-*.dist-info")
    paths = [path for path in sorted(metadata.rglob("*")) if path.is_file()]
    paths = [p for p in paths if "licenses" in p.parts or p.name.startswith(("LICEN", "COPYING"))]
    if not paths:
        raise BuildError(f"the wheel of {library.name} has no licence file")
    texts = [path.read_text(encoding="utf-8").strip() for path in paths]
    for path in paths:
        path.unlink()
    shutil.rmtree(metadata / "licenses", ignore_errors=True)
    return "\n\n".join([f"===== {library.name} {library.version} =====", *texts]) + "\n"


def pack(tree: Path, name: str, licences: str, folder: Path, **fields: str) -> Path:
    """Adds what every package has. `fields` fill in its control file."""
    version, documents = PROJECT["version"], tree / "usr/share/doc" / name
    date = formatdate(float(os.environ.get("SOURCE_DATE_EPOCH", time.time())), localtime=True)
    write(documents / "copyright", licences)
    write(
        documents / "changelog.gz",
        f"edgeplc ({version}) stable; urgency=medium\n\n  * Release {version}.\n\n"
        f" -- {MAINTAINER}  {date}\n",
    )
    files = [p for p in sorted(tree.glob("usr/**/*")) if p.is_file() and not p.is_symlink()]
    sums = (f"{hashlib.md5(p.read_bytes()).hexdigest()}  {p.relative_to(tree)}\n" for p in files)
    write(tree / "DEBIAN/md5sums", "".join(sums))
    size_kib = sum(path.stat().st_size // 1024 + 1 for path in files)
    control = Template((HERE / f"{name}.control").read_text())
    write(
        tree / "DEBIAN/control",
        control.substitute(fields, version=version, maintainer=MAINTAINER, size_kib=size_kib),
    )
    # The source may have been private, and the service runs as another user.
    for path in (tree, *tree.rglob("*")):
        if not path.is_symlink():
            path.chmod(0o755 if path.is_dir() or path.stat().st_mode & 0o100 else 0o644)
    package = folder / f"{name}_{version}_{fields['architecture']}.deb"
    compiler.output("dpkg-deb", "--root-owner-group", "-Zxz", "--build", tree, package)
    return package


def build_edgeplc(options: argparse.Namespace, work: Path) -> Path:
    architecture, tree = options.architecture, work / "edgeplc"
    pythons = fetch_carried(architecture, options.for_this_host, work / "wheels")
    wheel, cffi_interface = compiler.build_wheel(architecture, work)
    lay_out(tree, [wheel, *sorted(work.glob("wheels/*.whl"))], pythons)
    modules = tree / PREFIX / "modules"
    binaries = sorted(modules.rglob("*.so"))
    strip = [compiler.tool("strip", architecture), "--strip-unneeded", "--remove-section=.comment"]
    compiler.output(*strip, *binaries)

    libraries = sorted(distributions(path=[str(modules)]), key=lambda library: library.name)
    carried = [library for library in libraries if library.name != "edgeplc"]
    # cffi writes sounddevice's declarations as a Python module, for an interface of its own.
    written = "".join(path.read_text(encoding="utf-8") for path in modules.glob("_*.py"))
    interfaces = [cffi_interface, *(int(v, 16) for v in re.findall(r"_version = (0x\w+)", written))]
    depends = [
        f"python3 (>= {pythons[0]})",
        f"python3 (<< 3.{int(pythons[-1].removeprefix('3.')) + 1})",
        f"python3-cffi-backend-api-min (<= {min(interfaces)})",
        f"python3-cffi-backend-api-max (>= {max(interfaces)})",
        *split(requirements(PROJECT))[0],
        *filter(None, (dependencies.OPENED_LIBRARIES.get(library.name) for library in carried)),
        *compiler.system_libraries(binaries),
        "tzdata",
    ]
    suggests = ["edgeplc-report", "mosquitto"]
    (suggests if options.without_uhd else depends).append("python3-uhd")
    dependencies.check_complete(carried, depends, pythons)
    versions = ", ".join(f"{library.name} {library.version}" for library in carried)
    return pack(
        tree,
        "edgeplc",
        "\n".join(take_licences(library, modules) for library in libraries),
        options.output,
        architecture=architecture,
        depends=", ".join(depends),
        suggests=", ".join(suggests),
        carried="\n ".join(textwrap.wrap(f"It carries {versions}.", 78, break_on_hyphens=False)),
    )


def build_report(folder: Path, work: Path) -> Path:
    packages, carried = split(requirements(PROJECT, "report"))
    if carried:
        raise BuildError(f"reports need {carried[0]}, which Debian 12 does not have")
    return pack(
        work / "edgeplc-report",
        "edgeplc-report",
        (ROOT / "LICENSE").read_text(),
        folder,
        architecture="all",
        depends=", ".join(packages),
        recommends=", ".join(split(requirements(PROJECT, "files"))[0]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--architecture", choices=dependencies.MACHINES, help="to cross-compile")
    target.add_argument(
        "--for-this-host",
        action="store_true",
        help="settle for this host's Python if the wheels for the others cannot be had",
    )
    parser.add_argument("--without-uhd", action="store_true", help="only suggest python3-uhd")
    parser.add_argument("--output", type=Path, default=ROOT / "dist", metavar="DIR")
    options = parser.parse_args()
    options.architecture = options.architecture or compiler.host_architecture()
    try:
        options.output.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="edgeplc-deb-") as work:
            print(build_edgeplc(options, Path(work)))
            print(build_report(options.output, Path(work)))
    except (BuildError, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"deb: {error}")


if __name__ == "__main__":
    main()
