"""The live monitor: what the listeners hear, while somebody at the centre watches."""
