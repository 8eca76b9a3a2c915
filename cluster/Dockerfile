# The image of kuberay.yaml. From the root of the checkout: docker build -f cluster/Dockerfile .
FROM python:3.12-slim

# KubeRay's health probes may call wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /opt/checkout/
COPY rayfill /opt/checkout/rayfill
# Ray's version is also the rayVersion of kuberay.yaml.
RUN pip install --no-cache-dir "/opt/checkout[cluster]" ray==2.61.0

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray

# Without this file a Ray head probes cloud metadata addresses, even with usage statistics off.
RUN echo '{}' >ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
