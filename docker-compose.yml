# Set three secrets first, in the environment or in a file named .env:
#   PULSETRACE_TOKEN (16 or more characters), SERVICE_PASSWORD and DEVICE_PASSWORD.
#
#   docker compose up                        the service, Mosquitto and simulated beds
#   docker compose --profile cluster up      also three NATS nodes, two workers and two gateways
#
# Ports are published on loopback only.

x-pulsetrace: &pulsetrace
  build: .
  restart: unless-stopped

x-token: &token ${PULSETRACE_TOKEN:?set a token of 16 or more characters}

x-serving: &serving
  <<: *pulsetrace
  healthcheck:
    test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/healthz').raise_for_status()"]
    interval: 5s
    start_period: 5m

x-nats: &nats
  image: nats:2.15
  profiles: [cluster]
  restart: unless-stopped
  command: [--config, /etc/nats/nats.conf]

x-nats-environment: &nats-environment
  NATS_STORE: '"/data"'
  NATS_CLIENT_LISTEN: '"0.0.0.0:4222"'
  NATS_ROUTE_LISTEN: '"0.0.0.0:6222"'
  NATS_MQTT_LISTEN: '"0.0.0.0:1883"'
  NATS_ROUTES: >-
    ["nats://route:${SERVICE_PASSWORD}@nats-1:6222", "nats://route:${SERVICE_PASSWORD}@nats-2:6222",
    "nats://route:${SERVICE_PASSWORD}@nats-3:6222"]
  NATS_ROUTE_PASSWORD: '"${SERVICE_PASSWORD}"'
  NATS_SERVICE_PASSWORD: '"${SERVICE_PASSWORD}"'
  NATS_DEVICE_PASSWORD: '"${DEVICE_PASSWORD}"'

x-member: &member
  profiles: [cluster]
  depends_on: [nats-1, nats-2, nats-3]
  environment:
    PULSETRACE_TOKENS_ADMIN: *token
    PULSETRACE_NATS_URL: "nats://pulsetrace:${SERVICE_PASSWORD}@nats-1:4222,\
      nats://pulsetrace:${SERVICE_PASSWORD}@nats-2:4222,\
      nats://pulsetrace:${SERVICE_PASSWORD}@nats-3:4222"

services:
  service:
    <<: *serving
    depends_on: [mosquitto]
    environment:
      PULSETRACE_TOKENS_ADMIN: *token
      PULSETRACE_MQTT_URL: mqtt://mosquitto:1883
      PULSETRACE_MQTT_USERNAME: pulsetrace
      PULSETRACE_MQTT_PASSWORD: ${SERVICE_PASSWORD:?set a password of letters and digits}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["service:/data"]

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    environment:
      SERVICE_PASSWORD: ${SERVICE_PASSWORD}
      DEVICE_PASSWORD: ${DEVICE_PASSWORD:?set a password of letters and digits}
    command:
      - sh
      - -ec
      - |
        cd /mosquitto/data
        rm -f passwords
        mosquitto_passwd -b -c passwords pulsetrace "$$SERVICE_PASSWORD"
        mosquitto_passwd -b passwords device "$$DEVICE_PASSWORD"
        chown mosquitto passwords
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./deploy/mosquitto.acl:/mosquitto/config/mosquitto.acl:ro
      - mosquitto:/mosquitto/data

  feeder:
    <<: *pulsetrace
    depends_on:
      service: { condition: service_healthy }
    environment: { PULSETRACE_TOKEN: *token }
    command: [demo, --to, "http://service:8000", --mqtt, "mqtt://device:${DEVICE_PASSWORD}@mosquitto:1883"]

  nats-1:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-1 }
    ports: ["127.0.0.1:1884:1883"]
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]

  nats-2:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-2 }
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]

  nats-3:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-3 }
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats-3:/data"]

  worker:
    <<: [*pulsetrace, *member]
    command: [worker]
    deploy: { replicas: 2 }

  gateway-1:
    <<: [*serving, *member]
    ports: ["127.0.0.1:8001:8000"]

  gateway-2:
    <<: [*serving, *member]
    ports: ["127.0.0.1:8002:8000"]

  cluster-feeder:
    <<: *pulsetrace
    profiles: [cluster]
    depends_on:
      gateway-1: { condition: service_healthy }
      worker: { condition: service_started }
    environment: { PULSETRACE_TOKEN: *token }
    command: [demo, --to, "http://gateway-1:8000", --mqtt, "mqtt://device:${DEVICE_PASSWORD}@nats-1:1883"]

volumes:
  service:
  mosquitto:
  nats-1:
  nats-2:
  nats-3:
