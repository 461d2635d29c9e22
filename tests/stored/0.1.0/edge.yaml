version: 1
sources:
- {name: north, port: /dev/ttyUSB0, baud: 19200, assets: [{unit: 3, profile: drive}]}
archive: {max_size: 1 GiB}
uplinks: [{url: "https://pitlamp.example.com"}]
