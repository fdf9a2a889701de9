# pg-evm beside Postgres. Put a URL-safe POSTGRES_PASSWORD, and any EVM_API_KEY, in examples/.env:
#
#   docker compose -f examples/compose.yaml up --detach
#   docker compose -f examples/compose.yaml exec postgres psql -U evm
services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: evm
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in examples/.env}
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["data:/var/lib/postgresql"]
    shm_size: 256mb
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "evm"]
      interval: 2s
      retries: 30

  pg-evm:
    build: ..
    restart: unless-stopped
    command: ["run", "--port", "9464", "--host", "0.0.0.0"]
    environment:
      DATABASE_URL: postgres://evm:${POSTGRES_PASSWORD}@postgres/evm
      EVM_API_KEY: ${EVM_API_KEY:-}
    ports: ["127.0.0.1:9464:9464"]
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: ["CMD", "node", "-e", "fetch('http://127.0.0.1:9464/ready').then((reply) => process.exit(reply.ok ? 0 : 1))"]
      interval: 10s

volumes:
  data:
