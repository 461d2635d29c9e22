"""The 14-byte frames of I²C I/O modules. docs/io-modules.md has their layouts."""
