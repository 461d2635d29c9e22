failure-threshold: style
ignored:
  - DL3008 # Debian's packages are not pinned, so that a rebuild brings their security fixes
