# bmacop on Airflow's Celery executor, with Prometheus and Grafana. See docs/operations.md.
#
#   docker/write-env FOLDER
#   docker compose -f docker/compose.yaml up --build --wait
name: bmacop

x-checks: &checks
  interval: 30s
  timeout: 30s
  retries: 5
  start_period: 3m

# Docker keeps a container's output for ever unless it is told otherwise.
x-lasting: &lasting
  restart: unless-stopped
  logging: { driver: local }

x-site: &site
  <<: *lasting
  image: bmacop
  pull_policy: never
  user: ${BMACOP_USER:?run docker/write-env}
  init: true
  cap_drop: [ALL]
  volumes:
    - type: bind
      source: ${BMACOP_SITE:?run docker/write-env}
      target: /site
    - ${SSL_CERT_FILE:-/dev/null}:/etc/bmacop/ca-bundle.pem:ro

x-site-environment: &site-environment
  BMACOP_REDIS_URL: redis://default:${REDIS_PASSWORD:?}@redis:6379/0
  # The feeds use the host's proxies and CA bundle. The services reach each other directly.
  HTTP_PROXY: ${HTTP_PROXY:-${http_proxy:-}}
  HTTPS_PROXY: ${HTTPS_PROXY:-${https_proxy:-}}
  ALL_PROXY: ${ALL_PROXY:-${all_proxy:-}}
  BMACOP_NO_PROXY: ${NO_PROXY:-${no_proxy:-}}
  NO_PROXY: "*"
  no_proxy: "*"
  SSL_CERT_FILE: ${SSL_CERT_FILE:+/etc/bmacop/ca-bundle.pem}

# Prometheus and Grafana read their settings from the clone, which may be closed to other users.
x-reading-the-clone: &reading-the-clone
  <<: *lasting
  group_add: ["${BMACOP_CLONE_GROUP:-65534}"]

x-airflow-environment: &airflow-environment
  <<: *site-environment
  AIRFLOW__CORE__EXECUTOR: CeleryExecutor
  AIRFLOW__CORE__LOAD_EXAMPLES: "false"
  AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION: "false"
  AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
  AIRFLOW__CORE__FERNET_KEY: ${AIRFLOW_FERNET_KEY:?}
  AIRFLOW__API__SECRET_KEY: ${AIRFLOW_SESSION_SECRET:?}
  AIRFLOW__API_AUTH__JWT_SECRET: ${AIRFLOW_JWT_SECRET:?}
  AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${POSTGRES_PASSWORD:?}@postgres:5432/airflow
  AIRFLOW__CELERY__RESULT_BACKEND: db+postgresql+psycopg2://airflow:${POSTGRES_PASSWORD:?}@postgres:5432/airflow
  AIRFLOW__CELERY__BROKER_URL: redis://default:${REDIS_PASSWORD:?}@redis:6379/1
  AIRFLOW__CELERY__WORKER_CONCURRENCY: "2"
  AIRFLOW__CELERY__OPERATION_TIMEOUT: "30"
  AIRFLOW__LOGGING__BASE_LOG_FOLDER: /site/state/airflow-logs
  AIRFLOW__LOGGING__DAG_PROCESSOR_CHILD_PROCESS_LOG_DIRECTORY: /site/state/airflow-logs/dag_processor
  AIRFLOW__SCHEDULER__SCHEDULER_IDLE_SLEEP_TIME: "0.25"
  AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL: "600"
  AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT: "60"

x-airflow: &airflow
  <<: *site
  environment: *airflow-environment
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }

services:
  postgres:
    <<: *lasting
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *checks
      test: [CMD, pg_isready, --host=127.0.0.1, --username=airflow]

  redis:
    <<: *lasting
    image: redis:7.4-alpine
    user: redis
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
      READER_PASSWORD: ${REDIS_READER_PASSWORD:-}
      READER_RULES: >-
        ~*:v1:latest ~*:v1:run:* ~*:v1:forecast:* ~*:v1:announcements ~*:v1:announced
        ~*:v1:withdrawn +@read -@dangerous +ping +hello +select +client|setinfo +client|setname
        +multi +exec +discard
    # Through a file, which keeps the password out of the list of processes.
    command:
      - sh
      - -c
      - |
        umask 077
        echo "requirepass $$REDISCLI_AUTH" > /tmp/redis.conf
        if [ -n "$$READER_PASSWORD" ]; then
          echo "user reader on >$$READER_PASSWORD $$READER_RULES" >> /tmp/redis.conf
        fi
        exec redis-server /tmp/redis.conf --appendonly yes --save ""
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      <<: *checks
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]

  migrate:
    <<: *site
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args: [HTTP_PROXY, HTTPS_PROXY, NO_PROXY, http_proxy, https_proxy, no_proxy]
    restart: "no"
    environment: *airflow-environment
    command: [airflow, db, migrate]
    depends_on:
      postgres: { condition: service_healthy }

  api-server:
    <<: *airflow
    environment:
      <<: *airflow-environment
      AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE: /tmp/passwords.json
      PASSWORDS: '{"admin": "${AIRFLOW_PASSWORD:?}"}'
    command:
      - sh
      - -c
      - |
        (umask 077 && echo "$$PASSWORDS" > /tmp/passwords.json)
        exec airflow api-server
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8080/api/v2/version').raise_for_status()"]

  scheduler:
    <<: *airflow
    command: [airflow, scheduler, --skip-serve-logs]
    healthcheck:
      <<: *checks
      test: [CMD, airflow, jobs, check, --local, --job-type, SchedulerJob]

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *checks
      test: [CMD, airflow, jobs, check, --local, --job-type, DagProcessorJob]

  triggerer:
    <<: *airflow
    command: [airflow, triggerer, --skip-serve-logs]
    healthcheck:
      <<: *checks
      test: [CMD, airflow, jobs, check, --local, --job-type, TriggererJob]

  worker:
    <<: *airflow
    command: [python, -m, bmacop.launcher.preload, celery, worker, --skip-serve-logs]
    deploy: { replicas: 2 }
    stop_grace_period: 2m
    healthcheck:
      <<: *checks
      test:
        - CMD-SHELL
        - celery --app airflow.providers.celery.executors.celery_executor.app inspect ping --destination "celery@$$(hostname)"

  cleaner:
    <<: *airflow
    command: [python, -m, bmacop.launcher.cleaning, /site/state/airflow-logs]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import socket; socket.create_connection(('postgres', 5432))"]

  exporter:
    <<: *site
    environment: *site-environment
    command: [bmacop, metrics, --serve, --host, 0.0.0.0, --port, "9464"]
    depends_on:
      migrate: { condition: service_completed_successfully } # That service builds the image.
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:9464/healthz').raise_for_status()"]

  prometheus:
    <<: *reading-the-clone
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d # What the quality dashboard shows. The default is 15.
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../config/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/healthy"]

  grafana:
    <<: *reading-the-clone
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../config/grafana/provisioning:/etc/grafana/provisioning:ro
      - ../config/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes:
  postgres:
  redis:
  prometheus:
  grafana:
