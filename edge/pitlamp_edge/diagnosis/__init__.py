"""What traffic shows about the health of its bus. Pure, like the protocols."""
