# The steps of .github/workflows/release.yaml: see docs/contributing/release.md.
TAG ?=
REGISTRY ?=
SOURCE_URL ?=
PLATFORMS ?= linux/amd64 linux/arm64
BUILDAH ?= buildah
IMAGE_PUSH_FLAGS ?=
HELM_PUSH_FLAGS ?=
COSIGN_FLAGS ?=

# An owner's name may have capitals, and an image's may not.
PUBLISHED = $(or $(shell echo '$(REGISTRY)' | tr A-Z a-z),$(error Set REGISTRY to HOST/OWNER))
PUBLISHED_IMAGE = $(PUBLISHED)/qgars
PINNED_IMAGE = $(PUBLISHED_IMAGE)@$$(cat $(STAGE)/image.digest)
PINNED_CHART = $(PUBLISHED)/charts/qgars@$$(cat $(STAGE)/chart.digest)
STAGE := build/release
IMAGE_LIST := localhost/qgars-release

.PHONY: release-start release-wheel release-image release-chart release-manifests release-sbom
.PHONY: release-sign release-page test-arm64

release-start: ## Check the tag, and empty dist/
	@test '$(TAG)' = v$(VERSION) || { echo "TAG is '$(TAG)', but pyproject.toml asks for v$(VERSION)" >&2; exit 1; }
	rm -rf dist $(STAGE) && mkdir -p dist $(STAGE)

release-wheel: $(SETUP)
	$(BIN)/python -m build --wheel --outdir dist

# With --digestfile, buildah 1.28 reports success after a push that failed.
release-image:
	$(BUILDAH) manifest rm $(IMAGE_LIST) 2>/dev/null || true
	for platform in $(PLATFORMS); do \
		$(BUILDAH) build $(BUILD_OPTIONS) --platform $$platform --manifest $(IMAGE_LIST) \
			--label org.opencontainers.image.version=$(VERSION) \
			--label org.opencontainers.image.revision=$$(git rev-parse HEAD) \
			$(if $(SOURCE_URL),--label org.opencontainers.image.source=$(SOURCE_URL)) --layers . || exit; \
	done
	$(BUILDAH) manifest push $(IMAGE_PUSH_FLAGS) --all --digestfile $(STAGE)/image.digest \
		$(IMAGE_LIST) docker://$(PUBLISHED_IMAGE):$(VERSION)
	@test -s $(STAGE)/image.digest || { echo 'The push failed, and buildah has hidden why' >&2; exit 1; }

# The chart names the image by tag. A default digest would override `image.tag`, and would outlive
# an upgrade with --reuse-values.
release-chart: $(SETUP)
	rm -rf $(STAGE)/qgars && cp -r charts/qgars $(STAGE)/qgars
	sed -i 's|^  repository: qgars$$|  repository: $(PUBLISHED_IMAGE)|' $(STAGE)/qgars/values.yaml
	$(TOOL) helm package $(STAGE)/qgars --destination dist
	$(TOOL) helm push $(HELM_PUSH_FLAGS) dist/qgars-$(VERSION).tgz oci://$(PUBLISHED)/charts \
		> $(STAGE)/push.log 2>&1 || { cat $(STAGE)/push.log; exit 1; }
	grep -om1 'sha256:[0-9a-f]*' $(STAGE)/push.log > $(STAGE)/chart.digest

release-manifests: $(STAGE)/image.digest $(STAGE)/chart.digest
	for file in qgars.yaml restore.yaml; do \
		sed -E "s|(image: \"?)qgars:$(VERSION)|\1$(PINNED_IMAGE)|" deploy/$$file > dist/$$file || exit; \
	done
	printf '%s\n' $(PINNED_IMAGE) $(PINNED_CHART) > dist/digests.txt

release-sbom: $(SETUP) $(STAGE)/image.digest
	for platform in $(PLATFORMS); do \
		SYFT_CHECK_FOR_APP_UPDATE=false $(TOOL) syft scan registry:$(PINNED_IMAGE) --platform $$platform \
			--output spdx-json=dist/qgars-$(VERSION)-$${platform#linux/}.spdx.json || exit; \
	done

# One signature on the checksums covers every file in dist/.
release-sign: $(SETUP) $(STAGE)/image.digest $(STAGE)/chart.digest
	$(TOOL) cosign sign --yes $(COSIGN_FLAGS) --recursive $(PINNED_IMAGE)
	$(TOOL) cosign sign --yes $(COSIGN_FLAGS) $(PINNED_CHART)
	for sbom in dist/*.spdx.json; do \
		$(TOOL) cosign attest --yes $(COSIGN_FLAGS) --type spdxjson --predicate $$sbom $(PINNED_IMAGE) || exit; \
	done
	cd dist && rm -f SHA256SUMS* && sha256sum * > SHA256SUMS
	$(TOOL) cosign sign-blob --yes $(COSIGN_FLAGS) --bundle dist/SHA256SUMS.sigstore.json dist/SHA256SUMS

release-page:
	gh release create $(TAG) --verify-tag --generate-notes dist/*

test-arm64: $(SETUP) ## Run the agent and the solver on arm64, under QEMU's user-mode emulation
	$(BIN)/python -m pytest -v tests/deploy/arm64.py
