// Package daemon runs FRR or BIRD in a network namespace, and talks to it over
// its own control socket.
package daemon
