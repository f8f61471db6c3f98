# From the repository's root: docker build --file deploy/Dockerfile --tag saeflow .
FROM python:3.11-slim
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY sae_core /source/sae_core
COPY flows /source/flows
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[s3]" \
    && useradd --create-home --uid 1000 saeflow
# With Dask's default, every array of a block has its memory mapped and cleared anew.
ENV MALLOC_TRIM_THRESHOLD_=100663296 MALLOC_MMAP_THRESHOLD_=33554432
USER 1000
WORKDIR /home/saeflow
ENV NUMBA_CACHE_DIR=/home/saeflow/kernels PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/saeflow/ui
CMD ["sae", "--help"]
