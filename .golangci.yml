version: "2"

run:
  build-tags: [interop, bmv2, tofino]
  timeout: 10m

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - asasalint
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - exhaustive
    - exptostd
    - fatcontext
    - forcetypeassert
    - gocheckcompilerdirectives
    - gocognit
    - gocritic
    - gomoddirectives
    - intrange
    - makezero
    - misspell
    - modernize
    - nilerr
    - nilnesserr
    - nilnil
    - nolintlint
    - nosprintfhostport
    - promlinter
    - reassign
    - revive
    - sloglint
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign

  settings:
    depguard:
      rules:
        # Imports run one way: controlplane -> rpa, controlplane -> dataplane -> p4src,
        # sai-shim -> dataplane, and controlplane/tune -> sai-shim.
        p4src:
          files: ["${base-path}/p4src/**"]
          deny:
            - &controlplane {pkg: github.com/headgate/headgate/controlplane, desc: imports run down from the control plane}
            - &dataplane {pkg: github.com/headgate/headgate/dataplane, desc: imports run down from the data plane}
            - &rpa {pkg: github.com/headgate/headgate/rpa, desc: only the control plane knows of RPAs}
            - &sai {pkg: github.com/headgate/headgate/sai-shim, desc: only controlplane/tune uses the SAI shim}
        dataplane:
          files: ["${base-path}/dataplane/**"]
          deny:
            - *controlplane
            - *rpa
            - *sai
            - {pkg: github.com/osrg/gobgp, desc: the data plane knows nothing of BGP}
        sai-shim:
          files: ["${base-path}/sai-shim/**"]
          deny: [*controlplane, *rpa]
        rpa:
          files: ["${base-path}/rpa/**"]
          deny: [*controlplane, *dataplane, *sai]
        controlplane:
          files: ["${base-path}/controlplane/**", "!${base-path}/controlplane/tune/**"]
          deny: [*sai]
        # Nothing in controlplane/internal imports a front, or a folder further down this list.
        shared:
          files: ["${base-path}/controlplane/internal/**", "!$test"]
          list-mode: lax
          allow: [github.com/headgate/headgate/controlplane/internal]
          deny: [*controlplane]
        policy:
          files: ["${base-path}/controlplane/internal/policy/**", "!$test"]
          list-mode: lax
          allow: [github.com/headgate/headgate/controlplane/internal/routing/attr, github.com/headgate/headgate/controlplane/internal/fabric/topology]
          deny:
            - {pkg: github.com/headgate/headgate/controlplane/internal/routing}
            - &api {pkg: github.com/headgate/headgate/controlplane/internal/api}
            - &fabric {pkg: github.com/headgate/headgate/controlplane/internal/fabric}
            - &runner {pkg: github.com/headgate/headgate/controlplane/internal/runner}
            - &control {pkg: github.com/headgate/headgate/controlplane/internal/control}
        routing:
          files: ["${base-path}/controlplane/internal/routing/**", "!$test"]
          deny: [*api, *fabric, *runner, *control]
        api:
          files: ["${base-path}/controlplane/internal/api/**", "!$test"]
          deny: [*fabric, *runner, *control]
        fabric:
          files: ["${base-path}/controlplane/internal/fabric/**", "!$test"]
          deny: [*runner, *control]
        runner:
          files: ["${base-path}/controlplane/internal/runner/**", "!$test"]
          deny: [*control]
        # These serve a user's P4 program, and stand on the data plane.
        programs:
          files: ["${base-path}/internal/p4map/**", "${base-path}/internal/p4files/**", "${base-path}/internal/p4check/**", "${base-path}/internal/bmv2/**"]
          deny: [*controlplane, *rpa, *sai]
        internal:
          files: ["${base-path}/internal/**", "!$test", "!${base-path}/internal/p4map/**", "!${base-path}/internal/p4files/**", "!${base-path}/internal/p4check/**", "!${base-path}/internal/bmv2/**"]
          deny: [*controlplane, *dataplane, *rpa, *sai]
        # Events and the time go in and effects come out, so that a rehearsal can run the same code.
        pure-cores:
          files:
            - "${base-path}/dataplane/internal/budget/**"
            - "${base-path}/dataplane/internal/share/**"
            - "${base-path}/dataplane/internal/weights/**"
            - "${base-path}/controlplane/internal/routing/*.go"
            - "${base-path}/controlplane/internal/routing/rib/**"
            - "${base-path}/controlplane/te/internal/**"
            - "${base-path}/rpa/**"
            - "!$test"
          list-mode: lax
          allow: [net/netip]
          deny:
            - {pkg: net, desc: a pure core does no I/O}
            - {pkg: os, desc: a pure core does no I/O}
            - {pkg: syscall, desc: a pure core does no I/O}
            - {pkg: google.golang.org/grpc, desc: a pure core does no I/O}
            - {pkg: sync, desc: a pure core has no goroutines}
            - {pkg: golang.org/x/sync, desc: a pure core has no goroutines}
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 30
    govet:
      enable: [nilness, unusedwrite]
    misspell:
      mode: default
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      enable-default-rules: true
      rules:
        - name: file-length-limit
          arguments: [{max: 450}]

  exclusions:
    generated: strict
    presets: [std-error-handling]
    rules:
      # The strings of a test are short.
      - {path: _test\.go, linters: [modernize], text: stringsbuilder}

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/headgate/headgate]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
