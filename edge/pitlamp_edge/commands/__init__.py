"""What people far away may have the edge do, and the checks that come first."""
