# A Python worker with trilemma installed. Build it from the top of the repository:
#     docker build --file engines/Dockerfile --tag trilemma-worker .
# The image's Python and Beam versions must be those of the machine that submits jobs.
FROM apache/beam_python3.11_sdk:2.77.0
COPY setup.py pyproject.toml README.md LICENSE /src/
COPY schemes /src/schemes
COPY transforms /src/transforms
COPY pipelines /src/pipelines
RUN pip install --no-cache-dir /src apache-beam==2.77.0
ENV OPENBLAS_NUM_THREADS=1
