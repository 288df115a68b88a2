# Build from the top of the repository: docker build -f docker/Dockerfile -t bmacop .
FROM python:3.12-slim-bookworm AS build
COPY . /source
# A clone made under a strict umask would give files that the image's user cannot read.
RUN chmod -R a+rX /source \
    && python -m venv /opt/bmacop \
    && /opt/bmacop/bin/pip install --no-cache-dir --constraint /source/requirements.lock \
        "/source[cluster]"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/bmacop /opt/bmacop
COPY --from=build /source/dags /opt/airflow/dags
COPY --from=build /source/plugins /opt/airflow/plugins
RUN useradd --uid 50000 --no-create-home bmacop

# The compose file runs the image as the owner of the site's folder, who has no account in it.
ENV PATH=/opt/bmacop/bin:$PATH \
    USER=bmacop \
    HOME=/tmp \
    AIRFLOW_HOME=/tmp/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/airflow/dags \
    AIRFLOW__CORE__PLUGINS_FOLDER=/opt/airflow/plugins \
    BMACOP_CONFIG=/site/bmacop.toml
USER 50000
WORKDIR /site
CMD ["bmacop", "--help"]
