# The built-in scene `meeting`, one container for each service:
#   docker compose -f deploy/docker/compose.yaml up --build
# The live page is at http://127.0.0.1:7480/ and Prometheus at http://127.0.0.1:9090/.
#
# The services talk over the project's own Docker network, and their ports are published on
# loopback only. That is why --insecure will do; docs/deployment.md covers a real network.

x-roomtrack: &roomtrack
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["kernels:/var/cache/roomtrack"]

x-edge: &edge
  <<: *roomtrack
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
    target: edge

services:
  simulator:
    <<: *roomtrack
    command: simulator meeting --loop --listen 0.0.0.0:7471 --http 0.0.0.0:7480 --insecure

  fusion:
    <<: *roomtrack
    command: >-
      fusion meeting --db /var/lib/roomtrack/history.db
      --listen 0.0.0.0:7470 --http 0.0.0.0:7480 --insecure
    ports: ["127.0.0.1:7470:7470", "127.0.0.1:7480:7480"]
    volumes: ["kernels:/var/cache/roomtrack", "history:/var/lib/roomtrack"]

  edge-door:
    <<: *edge
    command: >-
      edge meeting --array door --fusion fusion:7470 --simulator simulator:7471
      --http 0.0.0.0:7480 --insecure

  edge-shelf:
    <<: *edge
    command: >-
      edge meeting --array shelf --fusion fusion:7470 --simulator simulator:7471
      --http 0.0.0.0:7480 --insecure

  edge-screen:
    <<: *edge
    command: >-
      edge meeting --array screen --fusion fusion:7470 --simulator simulator:7471
      --http 0.0.0.0:7480 --insecure

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro

volumes:
  history:
  kernels:
