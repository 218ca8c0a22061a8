# SIDECAR_TOKEN=choose-one docker compose -f samples/sidecar/compose.yaml up --build
services:
  nats:
    image: nats:2

  sidecar:
    build:
      context: ../..
      dockerfile: samples/sidecar/Dockerfile
    environment:
      TRANSPORTER: nats://nats:4222
      NODEID: python-sidecar
      SIDECAR_HOST: 0.0.0.0
      SIDECAR_TOKEN: ${SIDECAR_TOKEN:?Choose a token}
    ports:
      - 127.0.0.1:5103:5103
    volumes:
      - registrations:/var/lib/isomer
    depends_on:
      - nats

  python:
    image: python:3-slim
    command: [python3, /service/service.py]
    init: true
    volumes:
      - ./python:/service:ro
    environment:
      SIDECAR_TOKEN: ${SIDECAR_TOKEN:?Choose a token}
    # One network namespace, as in a pod: the two reach each other on loopback.
    network_mode: service:sidecar
    depends_on:
      # A new sidecar container has a new network namespace, which the program must join.
      sidecar:
        condition: service_healthy
        restart: true

volumes:
  registrations:
