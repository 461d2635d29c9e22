"""What the edge and the centre must agree on."""
