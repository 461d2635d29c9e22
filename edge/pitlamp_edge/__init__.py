"""The agent on a site's industrial PC."""
