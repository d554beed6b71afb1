# Untested: this image has never been built. docs/installing.md says how it is meant to be run.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# tini reaps what a site's programs leave behind, and passes signals on to the server.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates tini tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /var/lib/restante --shell /usr/sbin/nologin restante \
    && install -d -o restante -g restante -m 0750 /var/lib/restante /var/backups/restante
COPY --from=build /source/target/release/restante /usr/local/bin/restante
COPY packaging/container/entrypoint /usr/local/bin/entrypoint
COPY packaging/container/site.odf LICENSE /usr/share/restante/
ENV RESTANTE_SITE=/var/lib/restante
USER 10001:10001
WORKDIR /var/lib/restante
VOLUME /var/lib/restante
EXPOSE 5555 5580 50000-50099
ENTRYPOINT ["tini", "--", "entrypoint"]
CMD ["serve"]
