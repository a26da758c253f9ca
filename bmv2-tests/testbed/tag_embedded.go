//go:build !bmv2

package testbed

// OnBMv2 says whether [Start] starts real bmv2.
const OnBMv2 = false
