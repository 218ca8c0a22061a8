# From the repository's root: docker build -f samples/sidecar/Dockerfile -t isomer-sidecar .
FROM node:20-bookworm-slim AS build
WORKDIR /isomer
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/build-sidecar.mjs scripts/
COPY src src
RUN node scripts/build-sidecar.mjs

# The executable needs glibc and libstdc++, and no Node.
FROM debian:bookworm-slim
COPY --from=build /isomer/build/isomer-sidecar /usr/local/bin/isomer-sidecar
# Mount an isomer.config.js or moleculer.config.js here.
WORKDIR /sidecar
USER 65534:65534
# It listens on the container's loopback. To publish the port, set SIDECAR_HOST and SIDECAR_TOKEN.
EXPOSE 5103
ENTRYPOINT ["isomer-sidecar"]
