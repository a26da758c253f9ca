# build, demo, test and bench need only Go. Pass flags to "go test" like this:
#   make test TESTFLAGS='-race -run Restart' PACKAGES=./controlplane/agent
GO ?= go
TESTFLAGS ?=

# The packages whose set of test files changes with a build tag.
test_files = $(GO) list -tags '$(1)' -f '{{.ImportPath}} {{.TestGoFiles}} {{.XTestGoFiles}}' ./...
tagged = $$({ $(call test_files,); $(call test_files,); $(call test_files,$(1)); } | sort | uniq -u | cut -d' ' -f1)

.PHONY: build demo test test-interop test-bmv2 bench lint p4 clean

build:
	CGO_ENABLED=0 $(GO) build -o bin/headgate ./cmd/headgate

demo: build
	bin/headgate demo

test:
	$(GO) test $(TESTFLAGS) $(or $(PACKAGES),./...)

# Needs root, and Debian's frr, bird2, bgpdump, iproute2 and prometheus.
test-interop:
	$(GO) test -tags interop -count=1 $(TESTFLAGS) $(or $(PACKAGES),$(call tagged,interop))

# Needs simple_switch_grpc and p4c-bm2-ss on PATH.
test-bmv2:
	$(GO) test -tags bmv2 -count=1 $(TESTFLAGS) $(or $(PACKAGES),$(call tagged,bmv2))

bench:
	$(GO) test -run '^$$' -bench . -p 1 -timeout 1h $(TESTFLAGS) $(or $(PACKAGES),./...)

# Needs golangci-lint, in the version that .ci/run names.
lint:
	$(GO) vet -tags interop,bmv2 ./...
	golangci-lint run ./...

# Needs p4c.
p4:
	$(GO) generate ./p4src

clean:
	rm -rf bin
