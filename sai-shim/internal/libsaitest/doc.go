// Package libsaitest builds the C library and runs C programs against it: on
// the embedded switch under the build tag interop, and on real bmv2 under bmv2.
package libsaitest
