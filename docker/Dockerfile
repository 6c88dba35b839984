# From the repository's root:
#   docker build -f docker/Dockerfile -t dafoam-bc .
#   docker run --rm --init --user "$(id -u):$(id -g)" -v "$PWD:/data" dafoam-bc run study.toml
#
# To keep the OpenFOAM of another image, add --build-arg BASE=that-image. It needs apt-get, and
# Python 3.11 or later in its packages. If its python3 is older, add --build-arg PYTHON=python3.11.
ARG BASE=debian:12-slim
FROM $BASE
ARG PYTHON=python3
USER root

COPY . /opt/source
RUN PYTHON=$PYTHON sh /opt/source/docker/install.sh --mpi --copy /opt/dafoam-bc \
    && rm -rf /opt/source /var/lib/apt/lists/* /root/.cache

# Any user id can write to /tmp, whether or not the image knows it.
ENV PATH=/opt/dafoam-bc/bin:$PATH HOME=/tmp
WORKDIR /data
ENTRYPOINT ["dafoam-bc"]
CMD ["--help"]
