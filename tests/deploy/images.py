"""Our real images, and stand-ins from Debian's packages for those that a registry would give."""

import ssl
import tempfile
from pathlib import Path

from tests.deploy.podman import CACHE, run

BASE = "localhost/stand-in-debian"
DATABASE = "localhost/stand-in-database"
BROKER = "localhost/stand-in-broker"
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
