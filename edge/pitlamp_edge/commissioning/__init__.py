"""Commands for an engineer who is setting a site up."""
