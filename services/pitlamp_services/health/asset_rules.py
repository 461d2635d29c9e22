"""Editing one asset's rules, as a new version of its edge's configuration."""

from pydantic import ValidationError

from pitlamp.documents import to_yaml
from pitlamp.errors import first_problem
from pitlamp.profiles.assets import SiteConfig
from pitlamp_services.commissioning import configurations
from pitlamp_services.commissioning.configurations import Pushed
from pitlamp_services.database import Connection
from pitlamp_services.health import profiles
from pitlamp_services.health.backtest import Draft
from pitlamp_services.refusals import RefusalError, invalid


def as_text(db: Connection, asset_id: int) -> str:
    profile = profiles.profile_of(db, asset_id)
    rules = [rule for rule in profile.rules if rule.enabled] if profile else []
    return to_yaml(Draft(version=1, rules=rules), in_blocks=True)


def save(db: Connection, asset_id: int, draft: Draft) -> Pushed:
    """Only what differs from the profile is kept. A rule that is left out is switched off."""
    asset = profiles.described(db, asset_id)
    db.execute("SELECT FROM edges WHERE id = %s FOR NO KEY UPDATE", [asset.edge_id])
    config = profiles.site_config(db, asset.edge_id)
    placed = next(
        (each for each in config.assets if each.is_called(asset.name, asset.source)), None
    )
    if placed is None:
        cause = "this asset is not in the site's configuration yet; add it under Set-up first"
        raise RefusalError(409, "not_configured", cause)

    usual = config.profiles[placed.profile].rules if placed.profile else []
    codes = {rule.code for rule in draft.rules}
    own = [rule for rule in draft.rules if rule not in usual]
    own += [rule.model_copy(update={"enabled": False}) for rule in usual if rule.code not in codes]
    assets = [
        each.model_copy(update={"rules": own}) if each is placed else each for each in config.assets
    ]
    try:
        changed = SiteConfig(version=1, profiles=config.profiles, assets=assets)
    except ValidationError as error:
        raise invalid(first_problem(error)) from None
    return configurations.push(db, asset.edge_id, changed, f"the rules of {asset.name}")
