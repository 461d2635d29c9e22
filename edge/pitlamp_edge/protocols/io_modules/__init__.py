"""The 14-byte frames of I²C I/O modules. docs/firmware.md has their layouts."""
