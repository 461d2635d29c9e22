# Start with `sudo infra/setup`, which writes .env and the secrets. See docs/deployment.md.
name: pitlamp

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-pitlamp: &pitlamp
  <<: *confined
  image: localhost/pitlamp
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  stop_grace_period: 30s

x-build: &build
  context: .
  dockerfile: infra/pitlamp.Dockerfile
  args:
    BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}

x-centre-environment: &centre-environment
  PITLAMP_DATABASE_URL_FILE: /run/secrets/database_url
  PITLAMP_BROKER_URL_FILE: /run/secrets/broker_url

x-centre: &centre
  <<: *pitlamp
  profiles: [central]
  env_file: [.env]
  environment: *centre-environment
  secrets: [database_url, broker_url]
  volumes:
    - centre:/var/lib/pitlamp
    - certificate:/var/lib/pitlamp-certificate:ro
  networks: [front, back]
  depends_on:
    migrate: {condition: service_completed_successfully}
    broker: {condition: service_healthy}

# Root lasts only until with-net-admin has dropped it.
x-wireguard: &wireguard
  user: "0:0"
  entrypoint: [with-net-admin, tini, --, pitlamp]
  cap_add: [NET_ADMIN, SETGID, SETUID]
  devices: [/dev/net/tun:/dev/net/tun]
  tmpfs: [/tmp, "/run/wireguard:mode=1777"]

# The host's /dev is mounted whole, so that an adapter can be replugged. Of its devices, only
# serial ports can be opened: built-in ones, CDC-ACM and USB adapters.
x-field: &field
  network_mode: host
  group_add: ["${SERIAL_GROUP:-20}"]
  device_cgroup_rules: ["c 4:* rw", "c 166:* rw", "c 188:* rw"]
  volumes:
    - site:/var/lib/pitlamp
    - ./site:/etc/pitlamp:ro
    - /dev:/host/dev:ro

services:
  database:
    <<: *confined
    profiles: [central]
    image: ${DATABASE_IMAGE:-timescale/timescaledb:2.29.2-pg18}
    user: postgres
    # Each API process takes about 12, and each worker 5.
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_USER: pitlamp
      POSTGRES_PASSWORD_FILE: /run/secrets/database_password
      TIMESCALEDB_TELEMETRY: "off"
    secrets: [database_password]
    volumes: [database:/var/lib/postgresql]
    networks: [back]
    shm_size: 256m
    stop_grace_period: 2m
    healthcheck:
      # By TCP, which stays closed while a new cluster is being made.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=pitlamp]
      interval: 5s
      start_period: 2m

  broker:
    <<: *confined
    profiles: [central]
    image: ${BROKER_IMAGE:-redis:7.2-alpine}
    user: redis
    read_only: true
    command: [redis-server, /run/secrets/broker_config]
    secrets: [broker_config]
    networks: [back]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q NOAUTH"]
      interval: 5s

  migrate:
    <<: *centre
    build: *build
    entrypoint: [tini, --]
    command:
      - sh
      - -c
      - pitlamp admin migrate && pitlamp admin certificate /var/lib/pitlamp-certificate
    environment:
      <<: *centre-environment
      PITLAMP_PUBLIC_CA_FILE: "" # it is made here
    restart: on-failure
    healthcheck: {disable: true}
    volumes:
      - centre:/var/lib/pitlamp
      - certificate:/var/lib/pitlamp-certificate
    depends_on:
      database: {condition: service_healthy}

  api:
    <<: *centre
    command: [serve, --host, 0.0.0.0, --behind-proxy]
    environment:
      <<: *centre-environment
      # The VPN has two addresses, and may call from either.
      PITLAMP_TRUSTED_PROXIES:
        ${NETWORK:-172.30.84}.250,${NETWORK:-172.30.84}.251,${NETWORK:-172.30.84}.123
      # The engine's gateway stands for some clients, and its MAC is not theirs.
      PITLAMP_NAT_ADDRESSES: ${NETWORK:-172.30.84}.0/24
    deploy:
      mode: replicated
      replicas: ${APIS:-2}

  worker:
    <<: *centre
    command: [worker, --no-chores]
    deploy:
      mode: replicated
      replicas: ${WORKERS:-2}

  scheduler:
    <<: *centre
    command: [scheduler]

  proxy:
    <<: *confined
    profiles: [central]
    image: localhost/pitlamp-proxy
    pull_policy: never
    build:
      <<: *build
      dockerfile: infra/proxy.Dockerfile
    read_only: true
    environment:
      PITLAMP_HOST: ${PITLAMP_HOST:-}
      PITLAMP_TLS: ${PITLAMP_TLS:-own}
    ports: ["${HTTPS_PORT:-443}:8443"]
    volumes:
      - proxy:/var/lib/proxy
      - certificate:/var/lib/pitlamp-certificate:ro
      - ./secrets/tls:/run/tls:ro
    networks:
      front:
        ipv4_address: ${NETWORK:-172.30.84}.250
    depends_on:
      migrate: {condition: service_completed_successfully}

  vpn:
    <<: [*wireguard, *centre]
    command: [vpn]
    environment:
      <<: *centre-environment
      PITLAMP_VPN_UPSTREAM: http://api:8420
    ports: ["${PITLAMP_VPN_PORT:-51820}:${PITLAMP_VPN_PORT:-51820}/udp"]
    networks:
      front:
        ipv4_address: ${NETWORK:-172.30.84}.251
      back:
        ipv4_address: ${NETWORK:-172.30.84}.123
    healthcheck:
      test: [CMD, with-net-admin, wg, show, pitlamp-vpn, listen-port]
      interval: 15s
      start_period: 1m

  edge:
    <<: [*field, *pitlamp]
    profiles: [edge]
    image: localhost/pitlamp-edge
    command: [edge, run, /etc/pitlamp/edge.yaml]

  tunnel:
    <<: [*wireguard, *pitlamp]
    profiles: [edge, onsite]
    image: localhost/pitlamp-edge
    build:
      <<: *build
      args:
        BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
        EXTRAS: edge
    command: [edge, tunnel, /etc/pitlamp/edge.yaml]
    network_mode: host
    volumes:
      - site:/var/lib/pitlamp
      - ./site:/etc/pitlamp
    healthcheck:
      # A site that has joined by HTTPS alone has no interface to show.
      test:
        - CMD-SHELL
        - "! grep -q 'vpn: true' /etc/pitlamp/edge.yaml || with-net-admin wg show pitlamp0 listen-port"
      interval: 15s
      start_period: 1m

  onsite:
    <<: [*field, *pitlamp]
    profiles: [onsite]
    build: *build
    command: [onsite, /etc/pitlamp/edge.yaml, --host, 0.0.0.0]
    env_file: [.env]
    environment:
      PITLAMP_DATA_DIR: /var/lib/pitlamp/portal
      PITLAMP_STATUS_ADDRESS: 127.0.0.1:9421
    healthcheck:
      # The edge, and then the portal.
      test:
        - CMD-SHELL
        - pitlamp probe http://127.0.0.1:9420/readyz && pitlamp probe http://127.0.0.1:9421/readyz
      interval: 15s
      start_period: 2m
    shm_size: 128m
    mem_limit: 1g

  demo:
    <<: *pitlamp
    profiles: [demo]
    build: *build
    command: [demo, --port, "8420"]
    # The demo serves plain HTTP, and so only on the host's loopback.
    network_mode: host
    environment:
      PITLAMP_STATUS_ADDRESS: ""
    volumes: [demo:/var/lib/pitlamp]
    healthcheck:
      test: [CMD, pitlamp, probe, "http://127.0.0.1:8420/readyz"]
      interval: 15s
      start_period: 10m

networks:
  front:
    ipam:
      config:
        - subnet: ${NETWORK:-172.30.84}.128/25
  back:
    internal: true
    ipam:
      config:
        - subnet: ${NETWORK:-172.30.84}.0/25

volumes:
  centre:
  certificate:
  database:
  demo:
  proxy:
  site:

secrets:
  database_password: {file: ./secrets/database_password}
  database_url: {file: ./secrets/database_url}
  broker_config: {file: ./secrets/broker_config}
  broker_url: {file: ./secrets/broker_url}
