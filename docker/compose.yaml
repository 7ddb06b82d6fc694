# A scheduler, any number of workers, and a runner. docs/clusters.md has the commands.
name: tsbench

x-image: &image
  image: tsbench
  pull_policy: never
  init: true

services:
  scheduler:
    <<: *image
    build: {context: .., dockerfile: docker/Dockerfile}  # here alone, so that it is built once
    command: dask scheduler --host scheduler --port 8786 --dashboard-address scheduler:8787
    # Whoever reaches the scheduler can run code on the workers.
    ports: ["127.0.0.1:8786:8786", "127.0.0.1:8787:8787"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://scheduler:8787/health')"]
      interval: 2s
      retries: 30

  worker:
    <<: *image
    command: >-
      dask worker tcp://scheduler:8786 --nthreads 1 --no-nanny
      --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on:
      scheduler: {condition: service_healthy}
    restart: on-failure
    deploy: {replicas: 2}

  runner:
    <<: *image
    command: tsbench run experiments/airline.py --wait 120
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
      MPLCONFIGDIR: /tmp/matplotlib
    # Only the runner sees the project, so it writes the results, as this user.
    user: ${TSBENCH_USER:-1000}
    volumes: ["${TSBENCH_PROJECT:-..}:/project"]
    working_dir: /project
    depends_on:
      scheduler: {condition: service_healthy}
      worker: {condition: service_started}
    profiles: [run]
