//go:build !race

package bmv2tests

const stormPrefixes = 10_000
