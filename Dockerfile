# Any glibc base with python3 (3.11 or later) and its venv module will do.
ARG BASE_IMAGE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS dependencies
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ONLY_BINARY=:all:
# pip lives in an environment of its own, so the one that ships has no installer.
RUN python3 -m venv /opt/pip && python3 -m venv --without-pip /opt/qgars
WORKDIR /source
COPY deploy/requirements.txt deploy/trim.py ./
RUN /opt/pip/bin/pip --python /opt/qgars/bin/python install --no-compile --no-deps --require-hashes -r requirements.txt \
    && python3 trim.py /opt/qgars/lib/python3*/site-packages \
    && python3 -m compileall -q -j0 /opt/qgars/lib

# The package gets a small layer of its own, so an upgrade pulls the dependencies only if they changed.
FROM dependencies AS package
COPY deploy/build-requirements.txt .
RUN /opt/pip/bin/pip install --require-hashes -r build-requirements.txt
COPY pyproject.toml README.md ./
COPY qgars_agent qgars_agent
RUN /opt/pip/bin/hatchling build --target wheel \
    && /opt/pip/bin/pip --python /opt/qgars/bin/python install --no-deps --no-warn-script-location \
    --root /package dist/*.whl

FROM ${BASE_IMAGE}
# The root is read-only at run time, and some bases ship a standard library without bytecode.
RUN python3 -c "import compileall, sysconfig; compileall.compile_dir(sysconfig.get_path('stdlib'), quiet=2)"
COPY --from=dependencies /opt/qgars /opt/qgars
COPY --from=package /package/opt/qgars /opt/qgars
# Kernels compiled for a generic CPU load on any node. One BLAS thread is enough, and spares
# memory on nodes with many cores.
ENV PATH=/opt/qgars/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/qgars/numba-cache \
    NUMBA_CPU_NAME=generic \
    OPENBLAS_NUM_THREADS=1
RUN qgars solver --compile-only && chmod -R a+rX /opt/qgars/numba-cache
USER 65532:65532
EXPOSE 9477
ENTRYPOINT ["qgars"]
