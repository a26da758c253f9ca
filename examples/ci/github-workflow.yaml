# Copy this to .github/workflows/scenarios.yaml. It runs every scenario in your
# scenarios/ folder on real bmv2, in the p4lang project's image.
name: scenarios

on: [push, pull_request]

permissions:
  contents: read

env:
  # Name a release here, so that a new one cannot change your results.
  HEADGATE_VERSION: latest

jobs:
  bmv2:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4

      - uses: actions/setup-go@v5
        with:
          go-version: "1.26"
          cache: false

      # The binary is static, so it runs in any image.
      - name: Install Headgate
        env:
          CGO_ENABLED: "0"
        run: GOBIN="$RUNNER_TEMP/bin" go install "github.com/headgate/headgate/cmd/headgate@$HEADGATE_VERSION"

      # The p4lang image has no other router, and a scenario may name FRR or BIRD.
      - name: Add FRR and BIRD to the image
        run: |
          docker build --tag headgate-lab - <<'EOF'
          FROM p4lang/behavioral-model:latest
          RUN apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends frr bird2
          EOF

      # The lab makes network namespaces and TAPs, which takes --privileged. It needs no network.
      - name: Run the scenarios
        run: |
          mkdir -p results
          failed=0
          for scenario in scenarios/*.yaml; do
            echo "::group::$scenario"
            docker run --rm --init --privileged --network none \
              --volume "$RUNNER_TEMP/bin/headgate:/usr/local/bin/headgate:ro" --volume "$PWD:/work:ro" --workdir /work \
              --entrypoint headgate headgate-lab \
              lab run "$scenario" --target bmv2 --json | tee "results/$(basename "$scenario" .yaml).json" || failed=1
            echo "::endgroup::"
          done
          exit "$failed"
        shell: bash

      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: results
