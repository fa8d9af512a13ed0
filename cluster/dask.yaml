# Dask's settings for dtucker jobs. Point DASK_CONFIG at this file for the scheduler, workers and driver.
distributed:
  scheduler:
    # Drop a frozen worker after a minute instead of five.
    worker-ttl: 60s
    # How long a fit waits when all workers are gone, for instance back in the batch queue.
    no-workers-timeout: 30 minutes
  admin:
    # Each connection would remember its last thousand messages of up to a megabyte.
    low-level-log-length: 10
  deploy:
    # Keep the job of a worker that is being restarted.
    lost-worker-timeout: 10 minutes
  worker:
    profile:
      enabled: false
  nanny:
    pre-spawn-environ:
      # Let glibc reuse a round's arrays, instead of faulting their pages in anew each time.
      MALLOC_TRIM_THRESHOLD_: 134217728
      MALLOC_MMAP_THRESHOLD_: 33554432
