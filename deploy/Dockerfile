FROM python:3.11.13-slim-bookworm AS base

FROM base AS build
# Debian's mirrors keep only the current version of a package, so a pin would soon fail.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends binutils \
    && rm -rf /var/lib/apt/lists/*
RUN --mount=type=bind,target=/source \
    python3 -m venv /opt/streamrisk \
    && /opt/streamrisk/bin/pip install --no-cache-dir --no-compile \
        --constraint /source/constraints.txt /source \
    && /opt/streamrisk/bin/pip uninstall --yes pip setuptools

# Cut what no command uses. `make test-image` runs every command on what is left.
WORKDIR /opt/streamrisk/lib/python3.11/site-packages
# The libraries' own tests, and their C and Cython sources.
RUN find . -type d \( -name tests -o -name include \) -not -path './streamrisk/*' -prune \
        -exec rm -r {} + \
    && find . -type f -regex '.*\.\(a\|c\|cc\|cpp\|h\|pxd\|pxi\|pyx\)' -delete
# Of plotly, the pages take only the script. Of Arrow, no network protocol is used, and of its
# three copies of libarrow_python only the one that ends in the ABI's number is loaded.
RUN find plotly -type f -not -path plotly/__init__.py -not -name plotly.min.js -delete \
    && find plotly -type d -empty -delete \
    && rm -r /opt/streamrisk/share pyarrow/*flight* pyarrow/*_s3* \
    && rm pyarrow/libarrow_python*.so pyarrow/libarrow_python*.so.*.*
# Debugging symbols go too. The folders *.libs stay whole, since strip can damage a library that
# was patched to fit a wheel. Bytecode is added, since the user cannot write it.
RUN find . -type f -name '*.so*' -not -path './*.libs/*' -exec strip --strip-unneeded {} + \
    && /opt/streamrisk/bin/python -m compileall -q -j 0 --invalidation-mode unchecked-hash .

FROM base
RUN useradd --uid 10001 --create-home streamrisk
COPY --from=build /opt/streamrisk /opt/streamrisk

# Kernels are compiled for the processor that builds the image. Another compiles them on first use.
ENV PATH=/opt/streamrisk/bin:$PATH \
    NUMBA_CACHE_DIR=/home/streamrisk/kernels \
    STREAMRISK_CONFIG=/etc/streamrisk/streamrisk.toml
USER 10001
WORKDIR /home/streamrisk
RUN python -m streamrisk.engine.precompile

EXPOSE 9464
ENTRYPOINT ["streamrisk"]
CMD ["run", "--log-format", "json"]
