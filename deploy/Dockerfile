# This recipe has not been built, and no GPU has run its GPU variant. From the repository's root:
#
#   docker build -f deploy/Dockerfile -t dpdlp .
#   docker build -f deploy/Dockerfile -t dpdlp:cuda12 --build-arg EXTRAS=plot,cuda12 .
FROM python:3.12-slim

ARG EXTRAS=plot
COPY pyproject.toml README.md LICENSE /source/
COPY dpdlp /source/dpdlp
RUN pip install --no-cache-dir "/source[${EXTRAS}]" && rm -r /source

# The image is read-only on most clusters, so compiled kernels are kept outside it.
ENV NUMBA_CACHE_DIR=/tmp/dpdlp-kernels
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility

WORKDIR /data
ENTRYPOINT ["dpdlp"]
