// Package released has only tests. They give today's build what a release stored,
// and a switch that it programmed, and compare the answers with the release's own.
//
// They run the built command and speak its protocols, so they hold whatever becomes
// of the code inside. testdata/README.md says how the files were made.
package released
