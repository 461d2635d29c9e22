# Debian's PostgreSQL and Redis, started in the way that the compose file starts the real images.
ARG BASE_IMAGE

FROM ${BASE_IMAGE} AS broker
RUN apt-get update \
    && apt-get install -y --no-install-recommends redis-server \
    && rm -rf /var/lib/apt/lists/*

FROM ${BASE_IMAGE} AS database
RUN apt-get update \
    && apt-get install -y --no-install-recommends postgresql \
    && rm -rf /var/lib/apt/lists/* /var/lib/postgresql/*
COPY start-database /usr/local/bin/
ENV PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=/var/lib/postgresql/data
STOPSIGNAL SIGINT
ENTRYPOINT ["start-database"]
CMD ["postgres"]
