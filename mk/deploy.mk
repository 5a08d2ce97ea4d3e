# The image, the chart and the end-to-end tests: see docs/install.md and docs/contributing/e2e.md.
IMAGE ?= qgars:$(VERSION)
BUILDER ?= docker
BUILD_FLAGS ?=

# The commit of the last release, whose own image and chart the upgrade scenario starts from.
PREVIOUS_RELEASE ?= 4caf1c77c944f43e36db0e40faac54f1a39e8978
PREVIOUS_SOURCE := .cache/previous-release
PREVIOUS_IMAGE := qgars:previous

KIND_CONFIG ?= deploy/kind.yaml
NODE_IMAGE ?=
LOAD_IMAGES ?= $(IMAGE) $(PREVIOUS_IMAGE)
CGROUP_DRIVER ?= systemd
KEEP ?=
PYTEST_FLAGS ?=
CLUSTER := --name qgars-e2e
KIND_KUBECONFIG := $(CURDIR)/.cache/kind-kubeconfig
KIND_LOGS := .cache/kind-logs
BUILD_OPTIONS = $(BUILD_FLAGS) $(if $(BASE_IMAGE),--build-arg BASE_IMAGE=$(BASE_IMAGE))
BUILD = $(BUILDER) build $(BUILD_OPTIONS)
TOOL := $(BIN)/python -m tests.deploy.tools
# Only the asyncio twin of the Kubernetes client needs these, and deploy/trim.py deletes that.
NOT_IN_THE_IMAGE := aiohttp aiohttp-retry
UPGRADE ?= --upgrade
PIN = $(BIN)/uv pip compile --quiet $(UPGRADE) --generate-hashes --python-version 3.11 \
	--python-platform linux --no-annotate --custom-compile-command "make requirements"
SCENARIOS = E2E_KUBECONFIG=$(KIND_KUBECONFIG) E2E_IMAGE=$(IMAGE) E2E_CGROUP_DRIVER=$(CGROUP_DRIVER) \
	E2E_PREVIOUS_IMAGE=$(PREVIOUS_IMAGE) E2E_PREVIOUS_CHART=$(PREVIOUS_SOURCE)/charts/qgars \
	$(BIN)/pytest -v --durations=0 tests/e2e $(PYTEST_FLAGS)

.PHONY: image requirements manifests lint-deploy
.PHONY: previous-source e2e-images e2e e2e-scenarios e2e-guest

image: ## Build the container image
	$(BUILD) -t $(IMAGE) .

requirements: $(SETUP) ## Pin the image's dependencies again; UPGRADE= keeps the pins that still do
	printf '%s\n' $(NOT_IN_THE_IMAGE) | $(PIN) pyproject.toml --excludes - -o deploy/requirements.txt
	sed -n 's/^requires = \["\(.*\)"\]$$/\1/p' pyproject.toml | $(PIN) - -o deploy/build-requirements.txt

manifests: $(SETUP) ## Regenerate the dashboards, the chart's schema and version, and deploy/*.yaml
	$(BIN)/python -m tests.deploy.generated

lint-deploy: $(SETUP)
	$(BIN)/hadolint Dockerfile
	$(TOOL) actionlint
	for values in charts/qgars/ci/*-values.yaml charts/qgars/values-*.yaml; do \
		$(TOOL) helm lint --strict --quiet charts/qgars -f $$values || exit; \
	done
	$(TOOL) helm package charts/qgars --destination .cache/chart

previous-source:
	@git cat-file -e $(PREVIOUS_RELEASE) || { echo "The last release's commit is missing: git fetch --unshallow"; exit 1; }
	rm -rf $(PREVIOUS_SOURCE) && mkdir -p $(PREVIOUS_SOURCE)
	git archive $(PREVIOUS_RELEASE) | tar -x -C $(PREVIOUS_SOURCE)

e2e-images: image previous-source
	$(BUILD) -t $(PREVIOUS_IMAGE) $(PREVIOUS_SOURCE)

e2e: $(SETUP) e2e-images ## Run the end-to-end tests on a new kind cluster
	@! kind get clusters 2>/dev/null | grep -qx qgars-e2e || { echo "A kept cluster is in the way: kind delete cluster $(CLUSTER)"; exit 1; }
	rm -rf $(KIND_LOGS)
	export KUBECONFIG=$(KIND_KUBECONFIG); \
	$(if $(KEEP),,trap 'kind delete cluster $(CLUSTER)' EXIT;) trap 'exit 130' INT TERM; \
	kind create cluster $(CLUSTER) --config $(KIND_CONFIG) $(if $(NODE_IMAGE),--image $(NODE_IMAGE)) --retain --wait 5m \
		&& kind load docker-image $(CLUSTER) $(LOAD_IMAGES) \
		&& $(SCENARIOS) \
		|| { kind export logs $(CLUSTER) $(KIND_LOGS); exit 1; }

e2e-scenarios: $(SETUP) ## Run them again on a cluster that KEEP=1 has kept
	$(SCENARIOS)

e2e-guest: $(SETUP) previous-source ## `make e2e` with Docker inside QEMU, for a host that has none
	$(BIN)/python -m tests.e2e.guest --cgroup-driver $(CGROUP_DRIVER) $(if $(KEEP),--keep) \
		--image $(IMAGE) . --image $(PREVIOUS_IMAGE) $(PREVIOUS_SOURCE) -- \
		$(MAKE) e2e --assume-old=e2e-images
