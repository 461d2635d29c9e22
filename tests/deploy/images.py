"""Our real images, and stand-ins from Debian's packages for those that a registry would give."""

import ssl
import tempfile
from functools import cache
from pathlib import Path

import yaml

from tests.deploy.podman import CACHE, Podman, run
from tests.support.needs import ROOT

BASE = "localhost/stand-in-debian"
DATABASE = "localhost/stand-in-database"
BROKER = "localhost/stand-in-broker"
PC = "localhost/stand-in-pc"
_STAND_INS = Path(__file__).with_name("stand_ins")
_LEFT_OUT = ("dev/*", "usr/share/doc", "usr/share/locale", "usr/share/man", "*.deb", "*_Packages")


def build_stand_ins(podman):
    if podman("image", "exists", BASE, check=False).returncode:
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            run("debootstrap", "--variant=minbase", "bookworm", f"{folder}/root")
            import_base(podman, Path(folder, "root"))
    for image, target in ((DATABASE, "database"), (BROKER, "broker")):
        build(podman, image, _STAND_INS / "Dockerfile", _STAND_INS, f"--target={target}")


def import_base(podman, root):
    # As in Debian's own image: installing a server does not start it, and apt keeps no packages.
    (root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")
    (root / "usr/sbin/policy-rc.d").chmod(0o755)
    (root / "etc/apt/apt.conf.d/no-cache").write_text(
        'Dir::Cache::pkgcache ""; Dir::Cache::srcpkgcache "";\n'
        'DPkg::Post-Invoke { "rm -f /var/cache/apt/archives/*.deb"; };\n'
    )
    # pip trusts what this machine trusts: see `build`.
    (root / "etc/pip.conf").write_text("[global]\ncert = /run/trusted.pem\n")
    archive = root.with_suffix(".tar")
    run("tar", "-cf", archive, *(f"--exclude={path}" for path in _LEFT_OUT), "-C", root, ".")
    path = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    podman("import", f"--change=ENV PATH={path}", archive, BASE)


def build(podman, image, dockerfile, context, *options):
    trusted = ssl.get_default_verify_paths().cafile
    podman(
        *("build", "--layers", "--pull=never", "--network=host", f"--tag={image}"),
        *(f"--volume={trusted}:/run/trusted.pem:ro", f"--build-arg=BASE_IMAGE={BASE}"),
        *(f"--file={dockerfile}", *options, context),
    )


def build_ours(podman):
    """Each with the Dockerfile and arguments that the compose file gives it."""
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    recipes = {each["image"]: each["build"] for each in services.values() if "build" in each}
    for image, recipe in recipes.items():
        arguments = [f"--build-arg={k}={v}" for k, v in recipe["args"].items() if k != "BASE_IMAGE"]
        build(podman, image, ROOT / recipe["dockerfile"], ROOT / recipe["context"], *arguments)


@cache
def build_all():
    """The first time takes some minutes. Layers are kept, so later only what has changed."""
    podman = Podman()
    build_stand_ins(podman)
    build_ours(podman)
    build(podman, PC, _STAND_INS / "pc.Dockerfile", _STAND_INS)
