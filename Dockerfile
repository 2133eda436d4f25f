# The image for `soroush-cs kube manifests`. It has not been built in this project's own tests.
FROM python:3.12-slim
# Compiled code is kept for one kind of processor, and the nodes may have another than the machine that builds this.
ENV NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES="" PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp XDG_CACHE_HOME=/tmp
COPY . /source
RUN pip install --no-cache-dir "/source[kubernetes,metrics]" && rm -r /source && soroush-cs precompile
USER 10001
ENTRYPOINT ["soroush-cs"]
CMD ["kube", "run"]
