# From the project's root: docker build -f docker/Dockerfile -t tsbench .
FROM python:3.11.13-slim-bookworm

ENV TSBENCH_CACHE_DIR=/var/cache/tsbench \
    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY tsbench /source/tsbench
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[dashboard,s3]"

# The cache is left writable, since another type of CPU needs its own code.
RUN python -c "from tsbench.kernels.compiler import compile_all; compile_all()" \
    && chmod -R a+rwX /var/cache/tsbench \
    && useradd --create-home --uid 1000 tsbench

USER 1000
WORKDIR /home/tsbench
CMD ["tsbench", "--help"]
