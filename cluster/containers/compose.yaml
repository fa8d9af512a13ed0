# A scheduler and workers on one Docker host, with the folder DATA as their working folder:
#   export DATA=$PWD/examples OWNER=$(id -u):$(id -g)
#   docker compose --file cluster/containers/compose.yaml run --rm driver \
#       complete stations.csv --scheduler tcp://scheduler:8786 --out model.zarr
# The network is internal and no port is published, which is why there is no TLS.
name: dtucker

x-member: &member
  image: dtucker:1.0.0
  pull_policy: never
  user: ${OWNER:?set OWNER to your uid:gid}
  init: true
  networks: [cluster]
  volumes:
    - ${DATA:?set DATA to the folder with your input}:/data
    - cache:/cache

services:
  scheduler:
    <<: *member
    command: [dask, scheduler, --port, "8786", --no-dashboard]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8787/health')"]
      interval: 5s
      start_period: 30s

  worker:
    <<: *member
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, "1", --nthreads, "2", --no-dashboard]
    restart: on-failure
    depends_on:
      scheduler:
        condition: service_healthy
    deploy:
      replicas: 2
      resources:
        limits:
          memory: 4G # The worker reads this limit, and streams the shards that do not fit.

  driver:
    <<: *member
    profiles: [job]
    entrypoint: [dtucker]
    depends_on: [worker]

networks:
  cluster:
    internal: true

volumes:
  cache:
