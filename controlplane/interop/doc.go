// Package interop holds only tests: they peer the agent with FRR and BIRD, each
// in a network namespace of its own. "make test-interop" runs them, as root.
package interop
