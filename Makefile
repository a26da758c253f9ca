# build, demo, test and bench need only Go. Pass flags to "go test" like this:
#   make test TESTFLAGS='-race -run Restart' PACKAGES=./controlplane/agent
GO ?= go
TESTFLAGS ?=
PREFIX ?= /usr/local

# The folder with sai.h, from your own copy of github.com/opencomputeproject/SAI.
SAI_INCLUDE ?= /usr/local/include/sai
LIBSAI ?= bin/libsai.so
sai_dirs = $(abspath $(SAI_INCLUDE) $(wildcard $(SAI_INCLUDE)/../experimental))
# Go's build cache does not look into outside headers, so their checksum is one of the flags.
sai_env = CGO_ENABLED=1 CGO_CPPFLAGS="$(addprefix -I,$(sai_dirs)) -DHG_HEADERS=$$(cat $(SAI_INCLUDE)/sai*.h | cksum | cut -d' ' -f1)"
# New flags would have the linters compile every dependency again; CPATH does not.
sai_lint_env = CGO_ENABLED=1 CPATH='$(subst $() ,:,$(sai_dirs))'

# The packages whose set of test files changes with a build tag.
test_files = $(GO) list -tags '$(1)' -f '{{.ImportPath}} {{.TestGoFiles}} {{.XTestGoFiles}}' ./...
tagged = $$({ $(call test_files,); $(call test_files,); $(call test_files,$(1)); } | sort | uniq -u | cut -d' ' -f1)
# The tests that only the tag interop brings, as a pattern. "make test" has the others of their packages.
tests_in = xargs sed -nE 's/^func (Test[A-Za-z0-9_]+)\(.*/\1/p' | paste -sd'|' -
interop_tests = $$(grep -rlE '^//go:build .*interop' --include='*_test.go' . | $(tests_in))
# The packet suite, and what is for the model alone.
tofino_tests = $$(ls $(patsubst %,bmv2-tests/%_test.go,cpu hashing labels routing tofino) | $(tests_in))

.PHONY: build install libsai demo test test-interop test-bmv2 test-tofino bench bench-peers lint p4 p4-tofino dist clean

build:
	CGO_ENABLED=0 $(GO) build -o bin/headgate ./cmd/headgate

# Under sudo it takes what "make build" left, since root may have no Go.
install: $(if $(SUDO_USER),,build)
	@test -f bin/headgate || { echo 'Run "make build" first, without sudo.' >&2; exit 2; }
	umask 022 && mkdir -p '$(DESTDIR)$(PREFIX)/bin'
	install bin/headgate '$(DESTDIR)$(PREFIX)/bin'
	packaging/manual.sh '$(DESTDIR)$(PREFIX)/share/doc/headgate'

# Needs Linux, a C compiler and the SAI headers.
libsai:
	@test -f '$(SAI_INCLUDE)/sai.h' || { echo "There is no sai.h in $(SAI_INCLUDE). Give SAI_INCLUDE=DIR; see docs/guides/sai.md." >&2; exit 2; }
	$(sai_env) $(GO) build -tags libsai -buildmode=c-shared -ldflags=-extldflags=-Wl,-soname,libsai.so -o '$(LIBSAI)' ./sai-shim/libsai
	@rm -f '$(LIBSAI:.so=.h)'

demo: build
	bin/headgate demo

# SEED=0 gives the property checks fresh cases, and SEED=N those of another seed.
test:
	$(if $(SEED),RAPID_SEED=$(SEED) )$(GO) test $(if $(SEED),-count=1 )$(TESTFLAGS) $(or $(PACKAGES),./...)

# Needs root, and the Debian packages that .ci/run names.
test-interop:
	$(GO) test -tags interop -count=1 -run "^($(interop_tests))$$" $(TESTFLAGS) $(or $(PACKAGES),$(call tagged,interop))

# Needs simple_switch_grpc and p4c-bm2-ss on PATH; for whole fabrics, root and frr too.
test-bmv2:
	$(GO) test -tags bmv2 -count=1 $(TESTFLAGS) $(or $(PACKAGES),$(call tagged,bmv2))

# Needs Linux, root, tofino-model and bf_switchd on PATH, and simple_switch_grpc for the comparison.
test-tofino:
	@command -v tofino-model >/dev/null && command -v bf_switchd >/dev/null || echo '!!! NOT RUN: tofino-model or bf_switchd is not on PATH, so every test skips'
	$(GO) test -tags tofino -count=1 -timeout 1h -run "^($(tofino_tests))$$" $(TESTFLAGS) ./bmv2-tests

bench:
	$(GO) test -run '^$$' -bench . -p 1 -timeout 1h $(TESTFLAGS) $(or $(PACKAGES),./...)

# Needs Linux, root, bird2 and frr, and simple_switch_grpc for one row. BENCHFLAGS=-help lists its flags.
bench-peers: build
	$(GO) run ./controlplane/internal/runner/benchpeers $(BENCHFLAGS)

# Needs golangci-lint, in the version that .ci/run names.
lint:
	$(GO) vet -tags interop,bmv2,tofino ./...
	golangci-lint run ./...
ifneq ($(wildcard $(SAI_INCLUDE)/sai.h),)
	$(sai_lint_env) $(GO) vet -tags libsai ./sai-shim/libsai
	$(sai_lint_env) golangci-lint run --build-tags libsai ./sai-shim/libsai
else
	@echo '!!! NOT LINTED: sai-shim/libsai, since there is no sai.h in $(SAI_INCLUDE)'
endif

# Needs p4c.
p4:
	$(GO) generate ./p4src
	cd examples/p4 && for p in direct nexthop selector groups; do p4c-bm2-ss $$p.p4 -o compiled/$$p.json --p4runtime-files compiled/$$p.p4info.txtpb || exit; done

# Needs p4c's Tofino back end: p4c-barefoot and bfas. PIPES=2 is for a chip with two
# pipes, and RECORD=1 also rewrites p4src/compiled/tna.
p4-tofino:
	cd p4src && $(GO) run ./internal/tofino -out ../build/tofino -pipes $(or $(PIPES),4) $(if $(RECORD),-record)

# Needs GNU tar and dpkg-deb. VERSION=1.2.3 and PLATFORMS=linux/arm64 override the defaults.
dist:
	GO='$(GO)' packaging/dist.sh

clean:
	rm -rf bin build dist

.PHONY: soak fuzz

# Needs Linux. "make test" plays a few rounds of it. SEED=N plays the same faults again.
soak:
	$(GO) test ./controlplane/soak -count=1 -v -timeout 0 -soak.duration=$(or $(DURATION),10m) -soak.seed=$(or $(SEED),0) $(TESTFLAGS)

# Runs each fuzz target, or each that matches FUZZ, for FUZZTIME. What fails is left in its package's testdata/fuzz.
fuzz:
	@failed=; for file in $$(grep -rlE '^func Fuzz' --include='*_test.go' $(or $(PACKAGES:/...=),.) | sort); do \
		for target in $$(sed -nE 's/^func (Fuzz[A-Za-z0-9_]*)\(.*/\1/p' $$file | grep -E '$(or $(FUZZ),.)'); do \
			echo "=== $$target in $${file%/*}"; \
			$(GO) test $${file%/*} -run '^$$' -fuzz "^$$target\$$" -fuzztime $(or $(FUZZTIME),20s) -fuzzminimizetime 50x $(TESTFLAGS) || failed="$$failed $${file%/*}:$$target"; \
		done; \
	done; test -z "$$failed" || { echo "!!! FAILED:$$failed"; exit 1; }
