# Needs three variables, which have no default, and ./tls from certificates.sh, readable by user 1000:
#   POSTGRES_PASSWORD, PREFECT_PASSWORD (as user:password), and DATA (a folder that holds run.toml).
name: saeflow

x-saeflow: &saeflow
  image: saeflow
  build: { context: .., dockerfile: deploy/Dockerfile }
  env_file: services.env
  # Not on-failure: a worker exits with 0 when its scheduler stops.
  restart: unless-stopped
  volumes:
    - ./tls:/etc/saeflow/tls:ro
    - ${DATA:?name the folder of data and configs}:/data

services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set a password}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck: { test: [CMD, pg_isready, --username, prefect], interval: 5s }

  prefect:
    <<: *saeflow
    command: [prefect, server, start, --host, 0.0.0.0]
    volumes: []
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set a password}@database/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_PASSWORD:?set user:password}
      PREFECT_SERVER_UI_API_URL: /api
    ports: ["127.0.0.1:4200:4200"]
    depends_on: { database: { condition: service_healthy } }

  scheduler:
    <<: *saeflow
    command: [dask, scheduler, --protocol, tls, --dashboard-address, ":8787"]
    ports: ["127.0.0.1:8787:8787"]

  worker:
    <<: *saeflow
    command: [dask, worker, "tls://scheduler:8786", --protocol, tls, --nthreads, "1", --memory-limit, 2GB, --no-dashboard]
    deploy: { replicas: 2 }

  serve:
    <<: *saeflow
    command: [sae, serve, /data/run.toml]
    environment:
      DASK_SCHEDULER_ADDRESS: tls://scheduler:8786
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_PASSWORD:?set user:password}
    depends_on: [prefect, scheduler]

volumes:
  database:
