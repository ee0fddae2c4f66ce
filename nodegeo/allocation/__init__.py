"""The NODE methods. Arrays only: no files, geometry or configuration."""
