# A scheduler, any number of workers, and a runner. docs/clusters.md has the commands.
name: tsbench

x-image: &image
  image: tsbench
  build: {context: .., dockerfile: docker/Dockerfile}
  init: true

services:
  scheduler:
    <<: *image
    command: dask scheduler --host scheduler --port 8786 --dashboard-address scheduler:8787
    # Whoever reaches the scheduler can run code on the workers.
    ports: ["127.0.0.1:8786:8786", "127.0.0.1:8787:8787"]

  worker:
    <<: *image
    command: >-
      dask worker tcp://scheduler:8786 --nthreads 1 --no-nanny
      --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on: [scheduler]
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
    depends_on: [scheduler, worker]
    profiles: [run]
