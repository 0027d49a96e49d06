# A team's service. docs/deployment.md says how to make the secrets in .env, of which none has a default.
name: tomolex

x-tomolex: &tomolex
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 15s
  env_file: .env  # for any other TOMOLEX_ or AWS_ setting
  environment:
    TOMOLEX_DATABASE_URL: postgresql://tomolex:${POSTGRES_PASSWORD:?set it in .env}@postgres/tomolex
    TOMOLEX_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis
    TOMOLEX_ARTIFACTS_URL: ${TOMOLEX_ARTIFACTS_URL:-/data/artifacts}
    TOMOLEX_ADMIN_KEY: ${TOMOLEX_ADMIN_KEY:-}  # an older .env has TOMOLEX_API_KEY, which still serves
  volumes:
    - data:/data
    # For TOMOLEX_SOURCE_FOLDERS=/scans in .env:
    # - /mnt/scanner:/scans:ro
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  migrate:
    <<: *tomolex
    command: [migrate]
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *tomolex
    command: [api, --host, 0.0.0.0]
    ports:
      - "${LISTEN:-127.0.0.1:8000}:8000"

  worker:
    <<: *tomolex
    command: [worker]
    # The workers of one machine share its cores, and know each other by this name.
    hostname: workers
    healthcheck: {disable: true}
    deploy:
      replicas: 2

  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: tomolex
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tomolex]
      interval: 5s
      retries: 20

  # It keeps nothing on disk: the database holds the jobs.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
      retries: 20

  s3:
    profiles: [s3]
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    # Without credentials SeaweedFS would let anyone in, so it does not start.
    entrypoint: [sh, -c, ': "$${AWS_ACCESS_KEY_ID:?}" "$${AWS_SECRET_ACCESS_KEY:?}" && exec weed "$$@"', weed]
    command: [mini, -dir=/data, -bucket=tomolex, -master.telemetry=false, -webdav=false, -admin.ui=false]
    environment:
      AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:-}
      AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:-}
    volumes:
      - s3:/data

volumes:
  data:
  database:
  s3:
