// Benchpeers runs the agent, BIRD and FRR on the same feed, one at a time and
// each in a network namespace of its own, and prints what they used. It needs
// Linux, root, and Debian's bird2 and frr. "make bench-peers" runs it.
package main
