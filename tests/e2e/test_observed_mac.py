"""A server and a tablet on one segment, in two network namespaces, over the server's own TLS."""

import pytest

from tests.support.people import MAC, PASSWORD
from tests.support.processes import pitlamp

OTHER_MAC = "3c:22:fb:01:9a:7f"


@pytest.mark.parametrize("address", ["192.0.2.1", "[2001:db8::1]"])
def test_the_right_mac_is_admitted_and_a_changed_one_refused(segment, services, tmp_path, address):
    server, tablet = segment
    env = {
        "PITLAMP_DATA_DIR": str(tmp_path / "centre"),
        "PITLAMP_PUBLIC_URL": f"https://{address}:8420",
        "PITLAMP_KEY_FILE": str(tmp_path / "device.json"),
        "NO_PROXY": "*",
        "no_proxy": "*",
    }

    def admin(*arguments):
        return pitlamp("admin", *arguments, env=env).stdout

    def on_the_tablet(*arguments):
        return pitlamp(*arguments, env=env, inside=tablet.inside, input=PASSWORD, check=False)

    def change_mac(mac):
        tablet.ip(f"link set lan address {mac}")
        server.ip("neighbour flush dev lan")  # as happens by itself within a minute

    services.start("serve", "--host", "::", env=env, inside=server.inside).says("serving on https")
    (tmp_path / "ca.pem").write_text(admin("ca"))
    link = admin(
        "user", "add", "a@example.org", "--role", "manufacturer_admin", "--mac", MAC
    ).strip()
    admin("user", "change", "a@example.org", "--observed-mac")
    assert "CERTIFICATE_VERIFY_FAILED" in on_the_tablet("login", link).stderr

    enrol = ("login", link, "--ca-file", tmp_path / "ca.pem")
    change_mac(OTHER_MAC)
    assert "mac_mismatch" in on_the_tablet(*enrol).stderr

    change_mac(MAC)
    assert on_the_tablet(*enrol).returncode == 0
    assert on_the_tablet("api", "/sites").stdout == "[]"
    assert '"mac_evidence": "observed"' in admin("audit", "--action", "sign_in.completed")

    change_mac(OTHER_MAC)
    assert "mac_mismatch" in on_the_tablet("api", "/sites").stderr
    refused = on_the_tablet("login").stderr
    assert f"the server sees {OTHER_MAC}" in refused
    assert "randomised Wi-Fi address" in refused
