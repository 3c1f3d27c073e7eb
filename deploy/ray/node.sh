#!/bin/sh
# Run one node of a Ray cluster with token authentication, in the foreground.
# docs/experiments.md has the steps. Further arguments go to `ray start`, such as --num-cpus=0.
set -eu

usage() {
  echo "usage: $0 head [OPTION...] | worker HEAD_HOST:PORT [OPTION...]" >&2
  exit 2
}

export RAY_AUTH_MODE=token
export RAY_AUTH_TOKEN_PATH="${RAY_AUTH_TOKEN_PATH:-$HOME/.ray/auth_token}"
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
# Without this, Ray keeps a Mac to loopback.
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1

case "${1:-}" in
  head)
    shift
    if [ ! -s "$RAY_AUTH_TOKEN_PATH" ]; then
      (
        umask 077
        mkdir -p "$(dirname "$RAY_AUTH_TOKEN_PATH")"
        od -An -N32 -tx1 /dev/urandom | tr -d ' \n' >"$RAY_AUTH_TOKEN_PATH"
      )
      echo "Wrote a token to $RAY_AUTH_TOKEN_PATH. Copy it to every other node." >&2
    fi
    exec ray start --head --port=6379 --include-dashboard=false --block "$@"
    ;;
  worker)
    [ $# -ge 2 ] || usage
    address=$2
    shift 2
    if [ ! -s "$RAY_AUTH_TOKEN_PATH" ]; then
      echo "error: no token in $RAY_AUTH_TOKEN_PATH. Copy the head's there." >&2
      exit 1
    fi
    exec ray start --address="$address" --block "$@"
    ;;
  *) usage ;;
esac
