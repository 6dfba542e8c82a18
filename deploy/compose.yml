# parkgrid with PostgreSQL, Prometheus and Grafana. Copy env.example to .env and fill it in first.
# Every port is published on loopback only.
name: parkgrid

services:
  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      PARKGRID_DB_PASSWORD: ${PARKGRID_DB_PASSWORD:?set it in .env}
      PARKGRID_READER_PASSWORD: ${PARKGRID_READER_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./postgres/roles.sql:/docker-entrypoint-initdb.d/roles.sql:ro
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    healthcheck:
      # Over TCP, because the server that runs the set-up script listens on its socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 5s
      retries: 20

  parkgrid:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # The variables that the site file's `*_env` keys name. Not .env, which holds the other services' passwords.
    env_file:
      - {path: secrets.env, required: false}
    # For a broker or historian on this machine.
    extra_hosts: ["host.docker.internal:host-gateway"]
    environment:
      PARKGRID_DB: postgresql://parkgrid@postgres/parkgrid
      PGPASSWORD: ${PARKGRID_DB_PASSWORD:?set it in .env}
      PARKGRID_API_TOKEN: ${PARKGRID_API_TOKEN:?set it in .env}
    volumes:
      - ${PARKGRID_SITES:?set it in .env}:/sites:ro
    ports:
      - 127.0.0.1:${PARKGRID_PORT:-9746}:9746
    depends_on:
      postgres:
        condition: service_healthy

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes:
      - prometheus:/prometheus
      - ./prometheus:/etc/prometheus:ro
    secrets: [parkgrid_api_token]
    ports:
      - 127.0.0.1:${PROMETHEUS_PORT:-9090}:9090

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_USERS_ALLOW_SIGN_UP: "false"
      PARKGRID_READER_PASSWORD: ${PARKGRID_READER_PASSWORD:?set it in .env}
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports:
      - 127.0.0.1:${GRAFANA_PORT:-3000}:3000
    depends_on: [postgres, prometheus]

secrets:
  parkgrid_api_token:
    environment: PARKGRID_API_TOKEN

volumes:
  postgres:
  prometheus:
  grafana:
