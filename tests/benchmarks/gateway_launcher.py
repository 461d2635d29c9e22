"""Starts thingsboard-gateway, in its own Python, without its two ways out to the internet.

It has no setting that turns off its check for updates, or its installing of missing packages.
"""

from thingsboard_gateway.tb_utility.tb_updater import TBUpdater
from thingsboard_gateway.tb_utility.tb_utility import TBUtility


def refuse_to_install(package, *_, **__):
    raise SystemExit(f"install {package} beside thingsboard-gateway")


TBUpdater.check_for_new_version = lambda _: None
TBUtility.install_package = staticmethod(refuse_to_install)

from thingsboard_gateway.tb_gateway import main  # noqa: E402

main()
