// Package soak holds only a test. It runs the headgate binary as agents, switches and
// controllers, plays a seeded series of faults on them, and checks the promises after each round.
// "make soak" runs it for long.
package soak
