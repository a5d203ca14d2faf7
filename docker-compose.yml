# Perenne for a team. Set PERENNE_POSTGRES_PASSWORD first: see docs/team.md.
name: perenne

x-perenne: &perenne
  build: .
  init: true
  environment:
    PERENNE_HOME: /data
    PERENNE_DATABASE_URL: postgresql://perenne@postgres/perenne
    PGPASSWORD: ${PERENNE_POSTGRES_PASSWORD:?choose a password for PostgreSQL}
  volumes:
    - files:/data

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: perenne
      POSTGRES_DB: perenne
      POSTGRES_PASSWORD: ${PERENNE_POSTGRES_PASSWORD:?choose a password for PostgreSQL}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP: while it initialises, the image runs a server that has only a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, perenne]
      interval: 5s
      retries: 12

  migrate:
    <<: *perenne
    command: [migrate]
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *perenne
    command: [serve, --host, 0.0.0.0, --workers, "0"]
    restart: unless-stopped
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      migrate:
        condition: service_completed_successfully
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8000/health")
      interval: 15s
      timeout: 15s
      start_period: 30s

  worker:
    <<: *perenne
    command: [worker]
    restart: unless-stopped
    depends_on:
      migrate:
        condition: service_completed_successfully
    healthcheck:
      # The container ends with its worker, so what is left to check is that it reaches the queue.
      test: [CMD, perenne, runs, --status, running, --limit, "1"]
      interval: 60s
      timeout: 15s

volumes:
  database:
  files:
