FROM python:3.11.13-slim-bookworm

RUN --mount=type=bind,target=/source \
    pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && useradd --system --uid 10001 --create-home streamrisk

# Kernels are compiled for the processor that builds the image. Another compiles them on first use.
ENV NUMBA_CACHE_DIR=/home/streamrisk/kernels \
    STREAMRISK_CONFIG=/etc/streamrisk/streamrisk.toml
USER 10001
WORKDIR /home/streamrisk
RUN python -m streamrisk.models.precompile

EXPOSE 9464
ENTRYPOINT ["streamrisk"]
CMD ["run", "--log-format", "json"]
