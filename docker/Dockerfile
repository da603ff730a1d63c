# From the repository's root: docker build -f docker/Dockerfile -t givd .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY app app
COPY migrations migrations
ARG INSTALL=.
RUN python -m venv /opt/givd && /opt/givd/bin/pip install --no-cache-dir -c constraints.txt "$INSTALL"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --no-create-home --home-dir /tmp --shell /usr/sbin/nologin givd \
    && install -d -o givd -m 700 /var/lib/givd
COPY --from=build /opt/givd /opt/givd
ENV PATH=/opt/givd/bin:$PATH PYTHONUNBUFFERED=1 GIVD_DATA_DIR=/var/lib/givd
USER 10001
EXPOSE 8000
ENTRYPOINT ["givd"]
CMD ["serve", "--host=0.0.0.0", "--port=8000"]
