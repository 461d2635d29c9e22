# Pitlamp itself. EXTRAS=edge gives an industrial PC's image, which has no web stack.
# The base is any Debian or Ubuntu whose python3 is 3.11 or later.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS runtime
# wireguard-go serves where the kernel has no WireGuard.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates iproute2 nftables python3 tini tzdata wireguard-go wireguard-tools \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 8420 --user-group --no-log-init --home-dir /var/lib/pitlamp pitlamp \
    && install -d -o pitlamp -g pitlamp -m 700 /var/lib/pitlamp /var/lib/pitlamp-certificate


FROM runtime AS builder
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-venv \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY requirements.lock ./
# The lock also has the tests' tools, so it says which versions, and pyproject.toml which packages.
ENV PIP_CONSTRAINT=/source/requirements.lock PATH=/opt/builder/bin:$PATH
RUN python3 -m venv /opt/builder \
    && pip install --no-cache-dir --constraint requirements.lock hatchling \
    && python3 -m venv --without-pip /opt/pitlamp

# Dependencies come first, from an empty package, so that a change of source fetches nothing.
ARG EXTRAS=edge,central
COPY pyproject.toml LICENSE ./
RUN touch README.md \
    && mkdir -p core/pitlamp edge/pitlamp_edge services/pitlamp_services \
    && hatchling build --target wheel --directory /empty \
    && pip --python /opt/pitlamp/bin/python install --no-cache-dir \
        "$(echo /empty/*.whl)[${EXTRAS}]" \
    && pip --python /opt/pitlamp/bin/python uninstall --yes pitlamp

COPY README.md ./
COPY core core
COPY edge edge
COPY services services
RUN hatchling build --target wheel --directory /wheel \
    && pip --python /opt/pitlamp/bin/python install --no-cache-dir --no-deps /wheel/*.whl


FROM runtime
COPY --from=builder /opt/pitlamp /opt/pitlamp
COPY infra/with-net-admin /usr/local/bin/
ENV PATH=/opt/pitlamp/bin:$PATH \
    PITLAMP_DATA_DIR=/var/lib/pitlamp \
    PITLAMP_LOG_FORMAT=json \
    PITLAMP_STATUS_ADDRESS=127.0.0.1:9420
USER 8420:8420
WORKDIR /var/lib/pitlamp
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["pitlamp", "probe", "http://127.0.0.1:9420/readyz"]
ENTRYPOINT ["tini", "--", "pitlamp"]
