# The image, the chart and the end-to-end tests: see docs/install.md and docs/e2e.md.
IMAGE ?= qgars:$(VERSION)
BUILDER ?= docker
BUILD_FLAGS ?=
CGROUP_DRIVER ?= systemd
E2E = E2E_IMAGE=$(IMAGE) E2E_CGROUP_DRIVER=$(CGROUP_DRIVER) $(BIN)/pytest -v --durations=0 tests/e2e

.PHONY: image requirements manifests lint-deploy e2e e2e-guest

image: ## Build the container image
	$(BUILDER) build $(BUILD_FLAGS) $(if $(BASE_IMAGE),--build-arg BASE_IMAGE=$(BASE_IMAGE)) -t $(IMAGE) .

requirements: $(SETUP) ## Pin the image's dependencies again
	$(BIN)/uv pip compile --quiet --upgrade --python-version 3.11 --python-platform linux \
		--no-annotate --custom-compile-command "make requirements" \
		pyproject.toml -o deploy/requirements.txt

manifests: $(SETUP) ## Regenerate the dashboards, the chart's schema and version, and deploy/*.yaml
	$(BIN)/python -m tests.deploy.generated

lint-deploy: $(SETUP)
	$(BIN)/hadolint Dockerfile
	for values in charts/qgars/ci/*-values.yaml charts/qgars/values-*.yaml; do \
		$(BIN)/python -m tests.deploy.tools helm lint --strict --quiet charts/qgars -f $$values || exit; \
	done
	$(BIN)/python -m tests.deploy.tools helm package charts/qgars --destination .cache/chart

e2e: $(SETUP) image ## Run the end-to-end tests on a new kind cluster
	mkdir -p .cache
	export KUBECONFIG=$(CURDIR)/.cache/kind-kubeconfig; \
	kind create cluster --name qgars-e2e --config deploy/kind.yaml --wait 5m || exit; \
	trap 'kind delete cluster --name qgars-e2e' EXIT; trap 'exit 130' INT TERM; \
	kind load docker-image --name qgars-e2e $(IMAGE) && E2E_KUBECONFIG=$$KUBECONFIG $(E2E)

e2e-guest: $(SETUP) ## The same in a QEMU guest: needs BINARIES=folder ARCHIVE=image.tar
	$(BIN)/python -m tests.e2e.guest --binaries "$(BINARIES)" --image "$(ARCHIVE)" \
		--cgroup-driver $(CGROUP_DRIVER) -- \
		env E2E_VALUES=tests/e2e/guest/values.yaml $(E2E)
