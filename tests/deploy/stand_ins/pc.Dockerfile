# A machine without containers: systemd, Debian's servers, and Pitlamp in /opt/pitlamp.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates iproute2 nftables postgresql python3 redis-server systemd \
        wireguard-go wireguard-tools \
    && rm -rf /var/lib/apt/lists/*
# Debian's unit for Redis wants a user namespace, which it cannot set up inside a container.
RUN sed -i /^PrivateUsers=/d /lib/systemd/system/redis-server.service
COPY --from=localhost/pitlamp /opt/pitlamp /opt/pitlamp
STOPSIGNAL SIGRTMIN+3
ENTRYPOINT ["/lib/systemd/systemd"]
