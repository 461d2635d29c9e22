# The centre's TLS proxy. Caddy is Debian's, so a rebuild brings its security fixes.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE}
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates caddy wget \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 8420 -g 8420 -m 700 /var/lib/proxy /var/lib/pitlamp-certificate
COPY infra/Caddyfile /etc/caddy/Caddyfile
ENV XDG_DATA_HOME=/var/lib/proxy XDG_CONFIG_HOME=/var/lib/proxy
USER 8420:8420
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["wget", "--quiet", "--tries=1", "--output-document=-", "http://127.0.0.1:9420/readyz"]
ENTRYPOINT ["caddy", "run", "--config", "/etc/caddy/Caddyfile"]
