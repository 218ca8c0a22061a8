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
      SIDECAR_HOST: 0.0.0.0
      SIDECAR_TOKEN: ${SIDECAR_TOKEN:?Choose a token}
    ports:
      - 127.0.0.1:5103:5103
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
      # A new sidecar knows no services, so the program must register again.
      sidecar:
        condition: service_started
        restart: true
