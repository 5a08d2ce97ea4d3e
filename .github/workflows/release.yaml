name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

concurrency: release

jobs:
  tests:
    uses: ./.github/workflows/ci.yaml

  end-to-end:
    uses: ./.github/workflows/e2e.yaml

  publish:
    needs: [tests, end-to-end]
    runs-on: ubuntu-24.04
    timeout-minutes: 90 # The arm64 image compiles the annealer under emulation.
    permissions:
      contents: write # The release's page.
      packages: write # The image and the chart.
      id-token: write # Keyless signatures.
    env:
      TAG: ${{ github.ref_name }}
      REGISTRY: ghcr.io/${{ github.repository_owner }}
      SOURCE_URL: ${{ github.server_url }}/${{ github.repository }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: make release-start
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2 # For helm, syft and cosign.
      - run: sudo apt-get update && sudo apt-get install --yes buildah qemu-user-static
      - run: make release-wheel
      - name: Log in to the registry # buildah, helm, syft and cosign all read Docker's login.
        run: docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$TOKEN"
        env:
          TOKEN: ${{ github.token }}
      - run: make release-image
      - run: make release-sbom
      - run: make release-chart
      - run: make release-manifests
      - run: make release-sign
      - run: make release-page
        env:
          GH_TOKEN: ${{ github.token }}
