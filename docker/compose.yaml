# See docs/cluster.md. The two secrets come from the environment, or from docker/.env.
name: givd

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-givd: &givd
  <<: *confined
  build: {context: .., dockerfile: docker/Dockerfile}
  init: true
  stop_grace_period: 1m
  depends_on:
    postgres: {condition: service_healthy}
  environment:
    GIVD_DATABASE_URL: postgresql://givd@postgres:5432/givd
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a database password}
    GIVD_ADMIN_TOKEN: ${GIVD_ADMIN_TOKEN:?choose an admin token}
    GIVD_TRUSTED_PROXIES: 172.29.71.10
    GIVD_REGION: ${GIVD_REGION:-}
    GIVD_MODELS: ${GIVD_MODELS:-}
    GIVD_RATE_LIMIT: ${GIVD_RATE_LIMIT:-}
    GIVD_RETENTION_DAYS: ${GIVD_RETENTION_DAYS:-}

x-api: &api
  <<: *givd
  command: [serve, --no-worker, --host=0.0.0.0, --port=8000, "--workers=${API_PROCESSES:-2}"]
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import urllib.request as web; web.urlopen("http://127.0.0.1:8000/healthz", timeout=4)
    interval: 10s
    start_period: 1m

services:
  postgres:
    image: postgres:16-bookworm
    restart: unless-stopped
    shm_size: 256m
    stop_grace_period: 1m
    environment:
      POSTGRES_USER: givd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a database password}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP: the image's first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=givd]
      interval: 5s
      start_period: 1m

  # nginx looks names up once, and the API trusts it by address, so these three keep theirs.
  api-1:
    <<: *api
    networks: {default: {ipv4_address: 172.29.71.11}}

  api-2:
    <<: *api
    networks: {default: {ipv4_address: 172.29.71.12}}

  nginx:
    <<: *confined
    image: nginx:1.28-alpine
    user: nginx
    ulimits: {nofile: 20000}
    networks: {default: {ipv4_address: 172.29.71.10}}
    ports: ["${PUBLISH:-127.0.0.1:8000}:8080"]
    volumes: ["./nginx.conf:/etc/nginx/nginx.conf:ro"]
    depends_on:
      api-1: {condition: service_healthy}
      api-2: {condition: service_healthy}

  worker:
    <<: *givd
    command: [worker]

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  # For viewing only: it has no accounts, and keeps nothing but what these files give it.
  grafana:
    <<: *confined
    image: grafana/grafana:11.1.0
    ports: ["127.0.0.1:3000:3000"]
    tmpfs: [/tmp, "/var/lib/grafana:mode=1777"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/givd.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/givd.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/givd.yml:ro
      - ./grafana/givd.json:/etc/grafana/dashboards/givd.json:ro

networks:
  default:
    ipam:
      config: [{subnet: 172.29.71.0/24, ip_range: 172.29.71.128/25}]

volumes:
  postgres:
  prometheus:
