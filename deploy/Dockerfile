# This recipe has not been built, and no GPU has run its GPU variant. From the repository's root:
#
#   docker build -f deploy/Dockerfile -t dpdlp .
#   docker build -f deploy/Dockerfile -t dpdlp:cuda12 --build-arg EXTRAS=plot,cuda12 .
#
# docs/gpu.md has the flags that `docker run` needs for GPUs.
FROM python:3.12-slim

ARG EXTRAS=plot
# Without libibverbs and its providers, NCCL silently uses TCP in place of InfiniBand or RoCE.
RUN case "${EXTRAS}" in *cuda*) \
        apt-get update \
        && apt-get install -y --no-install-recommends libibverbs1 ibverbs-providers \
        && rm -r /var/lib/apt/lists/* ;; \
    esac
COPY pyproject.toml README.md LICENSE /source/
COPY dpdlp /source/dpdlp
RUN pip install --no-cache-dir "/source[${EXTRAS}]" && rm -r /source

# The compiled code is for the builder's model of CPU. For one image on several models, set
# NUMBA_CPU_NAME to the oldest of them (such as x86-64-v3) and NUMBA_CPU_FEATURES to "", with ENV.
RUN dpdlp compile

# The image is read-only on most clusters, so code for any other CPU is kept outside it. CuPy
# cannot even be imported without a folder that it may write.
ENV XDG_CACHE_HOME=/tmp/dpdlp-kernels CUPY_CACHE_DIR=/tmp/dpdlp-kernels/cupy
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility

WORKDIR /data
ENTRYPOINT ["dpdlp"]
