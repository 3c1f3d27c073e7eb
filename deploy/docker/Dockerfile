# From the project's root: docker build -f deploy/docker/Dockerfile -t roomtrack .
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install --yes --no-install-recommends libportaudio2 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY services /src/services
COPY sim /src/sim
RUN pip install --no-cache-dir /src && rm -rf /src

RUN useradd --uid 10001 --groups audio roomtrack \
    && install --directory --owner roomtrack /var/lib/roomtrack /var/cache/roomtrack
USER roomtrack
ENV NUMBA_CACHE_DIR=/var/cache/roomtrack
ENTRYPOINT ["roomtrack"]
