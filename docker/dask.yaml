# A Dask scheduler and workers for `givd reprocess`. See docs/archive.md.
# The scheduler runs any code that it is sent, so none of its ports is published.
name: givd-dask

x-givd: &givd
  build: {context: .., dockerfile: docker/Dockerfile, args: {INSTALL: ".[cluster]"}}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  user: ${RUN_AS:-10001}

x-with-files: &with-files
  <<: *givd
  depends_on: [scheduler]
  volumes:
    - ${ARCHIVE:?name the folder of input files}:/archive:ro
    - ${PRODUCTS:?name the folder for the products}:/products
  # Each is passed on only if it is set.
  environment:
    - AWS_ACCESS_KEY_ID
    - AWS_SECRET_ACCESS_KEY
    - AWS_SESSION_TOKEN
    - AWS_DEFAULT_REGION
    - AWS_ENDPOINT_URL
    - GIVD_REGION
    - GIVD_DATA_DIR=/products/.givd
    - POLARS_MAX_THREADS=1

services:
  scheduler:
    <<: *givd
    restart: unless-stopped
    entrypoint: [dask, scheduler]
    command: [--host=scheduler, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:0"]

  # Docker restarts a worker that dies, so it needs no nanny.
  worker:
    <<: *with-files
    restart: unless-stopped
    deploy:
      replicas: ${WORKERS:-2}
    entrypoint: [dask, worker]
    command:
      - tcp://scheduler:8786
      - --nthreads=1
      - --memory-limit=0
      - --no-nanny
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0

  reprocess:
    <<: *with-files
    profiles: [by-hand]
    entrypoint: [givd, reprocess, "--scheduler=tcp://scheduler:8786"]
    command: [/archive, --output=/products]
