"""What each site's customer has bought, and the health checks that go with it."""
