//go:build race

package bmv2tests

// The race detector would take minutes over the full size, which CI runs without it.
const stormPrefixes = 1000
