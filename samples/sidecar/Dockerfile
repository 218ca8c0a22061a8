# From the repository's root: docker build -f samples/sidecar/Dockerfile -t isomer-sidecar .
FROM node:20-bookworm-slim AS build
WORKDIR /isomer
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/build-sidecar.mjs scripts/
COPY src src
RUN node scripts/build-sidecar.mjs --image-root /image

# The executable and the C libraries that it loads: no Node, and no shell.
FROM scratch
COPY --from=build /image/files /
COPY --from=build --chown=65534:65534 /image/state /var/lib
# Mount a volume here, so that registrations outlast the container.
ENV PATH=/usr/local/bin SIDECAR_STATE_DIR=/var/lib/isomer
# Mount an isomer.config.js or moleculer.config.js here.
WORKDIR /sidecar
USER 65534:65534
# It listens on the container's loopback. To publish the port, set SIDECAR_HOST and SIDECAR_TOKEN.
EXPOSE 5103
HEALTHCHECK --interval=10s --timeout=5s CMD ["isomer-sidecar", "--health"]
ENTRYPOINT ["isomer-sidecar"]
