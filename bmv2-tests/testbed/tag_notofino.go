//go:build !tofino

package testbed

// OnTofino says whether [Start] starts Tofino's model.
const OnTofino = false
