# From the project's root: docker build -f deploy/docker/Dockerfile -t roomtrack .
# With `--target edge`, the image holds only what an edge needs.
FROM python:3.11-slim-bookworm AS base

RUN apt-get update \
    && apt-get install --yes --no-install-recommends libportaudio2 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --groups audio roomtrack \
    && install --directory --owner roomtrack /var/lib/roomtrack /var/cache/roomtrack
COPY pyproject.toml README.md LICENSE /src/
COPY deploy/install_edge.py /src/deploy/
COPY services /src/services
COPY sim /src/sim
ENV PATH=/opt/roomtrack/bin:$PATH
ENTRYPOINT ["roomtrack"]

FROM base AS edge
RUN python /src/deploy/install_edge.py /opt/roomtrack
USER roomtrack
# For kernels that the image lacks, as on another kind of processor.
ENV NUMBA_CACHE_DIR=/var/cache/roomtrack

FROM base AS full
RUN pip install --no-cache-dir /src && roomtrack compile
USER roomtrack
ENV NUMBA_CACHE_DIR=/var/cache/roomtrack
