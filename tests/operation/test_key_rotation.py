import shutil
from itertools import count
from pathlib import Path

import pytest
from joserfc import jws
from joserfc.jwk import ECKey

from pitlamp.errors import PitlampError
from pitlamp.evidence.report import Period
from pitlamp.rotation import change_statement
from pitlamp_edge.archive import handovers, segments
from pitlamp_edge.archive.chain import Chain
from pitlamp_edge.archive.verifying import verify
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.config import load_config
from pitlamp_edge.evidence import verifying as bundles
from pitlamp_edge.protocols.links import Framing, Link
from pitlamp_edge.uplink.centre import Centre, RefusedError, UplinkError
from pitlamp_edge.uplink.identity import load_or_make_key
from pitlamp_edge.uplink.key_rotation import rotate_key
from pitlamp_services.commissioning import jobs
from pitlamp_services.commissioning.replacing import apply_next
from pitlamp_services.database import connect, name_the_operator
from pitlamp_services.evidence import raw_frames
from pitlamp_services.evidence.bundles import export
from pitlamp_services.evidence.signing_key import centre_key
from pitlamp_services.fleet import enrolment, key_rotation, registry
from tests.support.batches import payload, sample
from tests.support.fleet import stocked_site
from tests.support.frames import read
from tests.support.operating import centres_of, edge_file, run_admin
from tests.support.people import refusal
from tests.support.processes import pitlamp
from tests.support.serving import serving
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy


def keys_at(db):
    rows = db.execute("SELECT thumbprint FROM edge_keys ORDER BY revoked_at")
    return [row.thumbprint for row in rows]


def test_an_interrupted_rotation_locks_out_of_no_centre(
    db, http, edge_id, databases, template_database, waker, tmp_path, monkeypatch
):
    with (
        databases.new(template_database) as name,
        connect(databases.url(name)) as other_db,
        serving(databases.url(name), waker) as other,
    ):
        other_id = registry.ensure_edge(other_db, registry.ensure_site(other_db, "C", "P"), "pc").id
        first = {"url": str(http.base_url), "enrolment_token": enrolment.issue_token(db, edge_id)}
        token = enrolment.issue_token(other_db, other_id)
        file = edge_file(tmp_path, first, {"name": "b", "url": other.url, "enrolment_token": token})
        config, running = load_config(file), centres_of(file)

        def all_deliver():
            for centre in (*running, *centres_of(file)):
                try:
                    centre.send(payload([]))
                except RefusedError as error:  # once, for a token of the old key
                    assert error.code == "invalid_token"
                    centre.send(payload([]))

        all_deliver()
        old = load_or_make_key(config.data_dir).thumbprint()
        change_key = Centre.change_key

        def one_answer_is_lost_and_one_centre_away(centre, *keys):
            if not str(centre._http.base_url).startswith(other.url):
                change_key(centre, *keys)
            raise UplinkError("away")

        def power_cut(*_):
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(PitlampError, match="for centre, b"):
            patch.setattr(Centre, "change_key", one_answer_is_lost_and_one_centre_away)
            rotate_key(config, print)
        assert (len(keys_at(db)), len(keys_at(other_db))) == (2, 1)
        all_deliver()

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Path, "replace", power_cut)
            rotate_key(config, print)
        all_deliver()

        new = rotate_key(config, print)
        assert keys_at(db) == keys_at(other_db) == [old, new]
        assert [path.name for path in config.data_dir.glob("*.pem")] == ["edge-key.pem"]
        all_deliver()

    with pytest.raises(PitlampError, match="uplink b, which would not learn"):
        rotate_key(load_config(edge_file(tmp_path, first)), print)


def test_a_running_agent_goes_on_and_its_evidence_spans_both_keys(
    db, http, edge_id, services, wire, drain, tmp_path
):
    uplink = {"url": str(http.base_url), "enrolment_token": enrolment.issue_token(db, edge_id)}

    def hear(value):
        wire.send(read(1, 0, [value]) * 3)
        query = "SELECT 1 FROM samples WHERE value = %s"
        eventually(lambda: drain() or db.execute(query, [value]).fetchone())

    agent = services.edge(wire.link, [uplink])
    agent.says("listening on")
    folder = agent.data_dir / "archive/bus"
    old = load_or_make_key(agent.data_dir)
    hear(41)
    agent.stop()  # which seals a segment
    agent.start()
    agent.says("listening on")
    new = pitlamp("edge", "rotate-key", agent.file).stdout.split()[-1]
    hear(42)

    asset_id, start, end = db.execute(
        "SELECT assets.id, now() - interval '1 hour' AS start, now() + interval '1 hour' AS end"
        " FROM assets WHERE name = 'unit-1'"
    ).fetchone()
    period, bundle = Period(start=start, end=end), tmp_path / "evidence.zip"
    with db.transaction():
        name_the_operator(db)
        job = raw_frames.order(db, asset_id, period)
    values = count(43)
    while jobs.get(db, job.id).state not in ("done", "failed"):
        hear(next(values))  # an acknowledgement brings the job sooner than a heartbeat would
        apply_next(db)
    with bundle.open("wb") as file, db.transaction():
        export(db, asset_id, period, job.id, centre_key(db), file)
    verdict = bundles.verify(bundle)
    assert (verdict.problems, verdict.segments) == ([], 2)

    verdict = verify(folder)
    assert verdict.problems == []
    assert [each.header.signer for each in verdict.segments.values()] == [old.thumbprint(), new]
    assert verify(folder, keys_at(db)).problems == []


def test_only_the_true_key_can_hand_an_archive_over(tmp_path):
    true, next_one, stranger = (ECKey.generate_key("P-256") for _ in range(3))

    def add(folder, key):
        Chain(folder, key.private_key).append([(Link(Framing.RTU), b"bytes", 1)], Clock.DATED)

    (folder := tmp_path / "archive").mkdir()
    add(folder, true)
    add(folder, true)
    forged = Path(shutil.copytree(folder, tmp_path / "forged"))
    add(forged, stranger)
    assert any("another key" in problem for problem in verify(forged).problems)
    handovers.write(forged, stranger.private_key, true.thumbprint())
    assert any("had been replaced" in problem for problem in verify(forged).problems)

    handovers.write(folder, true.private_key, next_one.thumbprint())
    add(folder, next_one)
    assert verify(folder).problems == []
    assert verify(folder, [true.thumbprint()]).problems  # keys that are named are the only ones
    (handover,) = folder.glob("*.handover")
    handover.write_bytes(handover.read_bytes()[:-64] + bytes(64))
    assert segments.path_of(folder, 3).name in " ".join(verify(folder).problems)


def test_the_centre_wants_both_keys_to_sign(db, edge, monkeypatch):
    first, new, stranger = edge.key, ECKey.generate_key("P-256"), ECKey.generate_key("P-256")

    def change(to, by_old, by_new, audience=edge.identity["audience"]):
        statement = change_statement(audience, to.thumbprint())
        body = {"public_key": to.as_dict(private=False)} | {
            name: jws.serialize_compact({"alg": "ES256"}, statement, key) if key else "not.a.jws"
            for name, key in (("by_old_key", by_old), ("by_new_key", by_new))
        }
        headers = {"Authorization": f"Bearer {edge.token}"}
        return edge.http.post("/sync/v1/key", json=body, headers=headers)

    for wrong in ((stranger, new), (first, stranger), (None, new), (first, new, "urn:other")):
        assert refusal(change(new, *wrong)) == (400, "invalid_proof")
    db.execute("INSERT INTO vpn_peers SELECT edge_id, 1, 'wg', thumbprint FROM edge_keys")
    assert change(new, first, new).is_success
    assert db.execute("SELECT vouched_by FROM vpn_peers").fetchall() == [(new.thumbprint(),)]
    assert refusal(edge.post(payload([sample("p", 1, 1)]))) == (401, "invalid_token")
    assert refusal(edge.sign_in()) == (401, "invalid_client")

    edge.key = new
    edge.sign_in().raise_for_status()
    assert refusal(change(first, new, first)) == (409, "key_not_usable")
    monkeypatch.setattr(key_rotation, "MOST_A_DAY", 1)
    assert change(stranger, new, stranger).status_code == 429
    assert keys_at(db) == [first.thumbprint(), new.thumbprint()]


def test_bundles_from_before_and_after_a_new_evidence_key_verify(db, database_url, tmp_path):
    stocked_site(db, "Coal Ltd", "Pit")

    def evidence(*arguments):
        return run_admin(database_url, "evidence", *arguments).stdout.strip()

    def exported(name):
        asset = ("--site", "Pit", "--asset", "Pit pump", "--without-raw-frames")
        evidence("export", *asset, "--from", "2026-05-28", "--to", "2026-05-29", "-o", name)
        return name

    before, old = exported(tmp_path / "before.zip"), evidence("key")
    new, after = evidence("rotate-key"), exported(tmp_path / "after.zip")
    assert bundles.verify(before, old).problems == bundles.verify(after, new).problems == []
    assert bundles.verify(after, old).problems
    assert [line.split()[0] for line in evidence("keys").splitlines()] == ["key", old, new]
