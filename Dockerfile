# CI tests these install steps (.ci/check-install), but does not build the image.
FROM python:3.11-slim AS build
COPY pyproject.toml README.md /source/
COPY streaming /source/streaming
COPY service /source/service
COPY clients /source/clients
RUN pip wheel --no-deps --wheel-dir /wheels /source

FROM python:3.11-slim
COPY --from=build /wheels /wheels
RUN pip install --no-cache-dir "$(echo /wheels/*.whl)[files,broker,cluster,fast]" \
    && useradd --create-home --uid 10001 pulsetrace \
    && install --directory --owner pulsetrace /data
USER pulsetrace
# Kernels are compiled for the host's processor on first run, and kept with the data.
ENV PULSETRACE_DATA=/data NUMBA_CACHE_DIR=/data/kernels PYTHONUNBUFFERED=1
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["pulsetrace"]
CMD ["serve", "--host", "0.0.0.0"]
