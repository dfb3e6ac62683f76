# ADMIN_SECRET=… DB_PASSWORD=… docker compose -f deploy/compose.yaml up --build
x-gateway: &gateway
  build: ..
  volumes: ["../examples/fleet:/config:ro"]
  environment:
    DATABASE_URL: postgres://margay:${DB_PASSWORD:?}@postgres/margay
    REDIS_URL: redis://redis
    ADMIN_SECRET: ${ADMIN_SECRET:?}
    ADMIN_URLS: http://*:8100
    GOODS_HOST: goods
    GOODS_PORT: "80"
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_started }
  stop_grace_period: 35s
  restart: unless-stopped

services:
  gateway-1:
    <<: *gateway
    ports: ["8081:8080", "127.0.0.1:8101:8100"]
  gateway-2:
    <<: *gateway
    ports: ["8082:8080", "127.0.0.1:8102:8100"]
  goods:
    image: nginx:stable-alpine
  redis:
    image: redis:7
    command: redis-server --maxmemory 256mb --maxmemory-policy volatile-lru
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: margay
      POSTGRES_PASSWORD: ${DB_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: pg_isready -h 127.0.0.1 -U margay
      interval: 2s
      retries: 30

volumes:
  postgres:
