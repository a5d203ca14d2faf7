# Perenne for a team. Set the two passwords first: see docs/team.md.
name: perenne

x-perenne: &perenne
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: &environment
    PERENNE_HOME: /data
    PERENNE_DATABASE_URL: postgresql://perenne@postgres/perenne
    PGPASSWORD: ${PERENNE_POSTGRES_PASSWORD:?choose a password for PostgreSQL}
  volumes:
    - files:/data

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    user: postgres
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      POSTGRES_PASSWORD: &owner ${PERENNE_OWNER_PASSWORD:?choose a password for the tables' owner}
      PERENNE_OWNER_PASSWORD: *owner
      PERENNE_POSTGRES_PASSWORD: ${PERENNE_POSTGRES_PASSWORD:?choose a password for PostgreSQL}
    volumes:
      - database:/var/lib/postgresql/data
      - ./deploy/roles.sql:/docker-entrypoint-initdb.d/1-roles.sql:ro
      - ./deploy/lock-superuser.sql:/docker-entrypoint-initdb.d/2-lock-superuser.sql:ro
    healthcheck:
      # Over TCP: while it initialises, the image runs a server that has only a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, perenne]
      interval: 5s
      retries: 12

  migrate:
    <<: *perenne
    command: [migrate]
    environment:
      <<: *environment
      PERENNE_DATABASE_URL: postgresql://perenne_owner@postgres/perenne
      PGPASSWORD: *owner
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *perenne
    command: [serve, --host, 0.0.0.0, --workers, "0"]
    restart: unless-stopped
    environment:
      <<: *environment
      # Only this host can reach the port, and its proxy comes from an address of Docker's choosing.
      FORWARDED_ALLOW_IPS: "*"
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
