# From the repository's root:
#   docker build -f docker/Dockerfile -t dafoam-bc .
#   docker run --rm --init --user "$(id -u):$(id -g)" -v "$PWD:/data" dafoam-bc run study.toml
FROM debian:12-slim

COPY . /opt/source
RUN sh /opt/source/docker/install.sh --mpi --copy /opt/dafoam-bc \
    && rm -rf /opt/source /var/lib/apt/lists/* /root/.cache

# Any user id can write to /tmp, whether or not the image knows it.
ENV PATH=/opt/dafoam-bc/bin:$PATH HOME=/tmp
WORKDIR /data
ENTRYPOINT ["dafoam-bc"]
CMD ["--help"]
