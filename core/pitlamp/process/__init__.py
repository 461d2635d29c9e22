"""What every running command shares. The rest of core does no I/O."""
