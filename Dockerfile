# The build image needs Rust 1.95 and a C++ compiler. The runtime image needs libstdc++, and a
# glibc no older than the build image's.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /build
COPY Cargo.toml Cargo.lock ./
# Not built, but Cargo.toml names it.
COPY benches benches
COPY src src
RUN cargo build --release --locked && strip target/release/setd

FROM ${RUNTIME_IMAGE}
RUN groupadd --gid 6380 setd \
    && useradd --uid 6380 --gid setd --no-create-home --home-dir /data --shell /usr/sbin/nologin setd \
    && install -d -o setd -g setd /data \
    && install -d /etc/setd
COPY --from=build /build/target/release/setd /usr/local/bin/setd
COPY config/docker.conf /etc/setd/docker.conf
ENV SETD_CONFIG=/etc/setd/docker.conf
# By number, so that Kubernetes can tell that it is not root.
USER 6380:6380
WORKDIR /data
VOLUME /data
EXPOSE 6380
# The server answers only once its data is loaded, which can take a while.
HEALTHCHECK --interval=10s --timeout=6s --start-period=5m CMD ["setd", "health", "--pid", "1"]
ENTRYPOINT ["setd"]
