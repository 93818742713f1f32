# From the top of the checkout:
#   docker build -f docker/Dockerfile -t fenics-agf .
#   docker run --rm -it --shm-size 1g -p 127.0.0.1:8888:8888 fenics-agf
FROM --platform=linux/amd64 debian:13-slim

COPY . /opt/fenics_agf
RUN bash /opt/fenics_agf/docker/install.sh

ENV PATH=/opt/venv/bin:$PATH LANG=C.UTF-8
USER agf
WORKDIR /home/agf
EXPOSE 8888
ENTRYPOINT ["tini", "-g", "--"]
# Jupyter makes a new token at each start and prints it. The container's own interfaces must all be
# served for a published port to work; -p above keeps that port on the host's loopback.
CMD ["jupyter", "lab", "--no-browser", "--ip=0.0.0.0"]
