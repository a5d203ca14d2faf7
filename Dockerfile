FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY api api
COPY db db
COPY docs docs
COPY domain domain
COPY migrations migrations
RUN python -m venv /opt/perenne \
    && /opt/perenne/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/perenne /opt/perenne
RUN useradd --create-home perenne && install --directory --owner perenne --mode 700 /data
ENV PATH=/opt/perenne/bin:$PATH PERENNE_HOME=/data PYTHONUNBUFFERED=1
USER perenne
WORKDIR /home/perenne
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["perenne"]
CMD ["--help"]
