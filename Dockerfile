# The build image needs Rust 1.95 and a C++ compiler. The runtime image needs libstdc++, and a
# glibc no older than the build image's.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /build
COPY Cargo.toml Cargo.lock ./
# The benchmarks are not built, but Cargo.toml names them, so their files must exist.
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
# The user is given by number, so that Kubernetes can verify that it is not root.
USER 6380:6380
WORKDIR /data
VOLUME /data
EXPOSE 6380
# The health check passes only once the data has loaded, which can take minutes.
HEALTHCHECK --interval=10s --timeout=6s --start-period=5m CMD ["setd", "health", "--pid", "1"]
ENTRYPOINT ["setd"]
