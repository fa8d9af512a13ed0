# One image for the scheduler, the workers and the driver. From the root of the repository:
#   docker build --file cluster/containers/Dockerfile --tag dtucker:1.0.0 .
FROM python:3.13-slim

COPY pyproject.toml README.md /opt/dtucker/
COPY dtucker /opt/dtucker/dtucker
RUN pip install --no-cache-dir "/opt/dtucker[all]" \
    && useradd --uid 1000 --create-home dtucker \
    && install --directory --mode 1777 /cache

COPY cluster/dask.yaml /etc/dask/dtucker.yaml
COPY cluster/containers/driver.py /opt/dtucker/driver.py
# Kernels are compiled on first use, for the processor at hand. A volume here keeps them.
ENV NUMBA_CACHE_DIR=/cache/numba MPLCONFIGDIR=/cache/matplotlib
USER 1000
WORKDIR /data
CMD ["dtucker", "--help"]
