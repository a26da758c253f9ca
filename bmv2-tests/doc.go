// Package bmv2tests holds the tests that send packets through the pipeline.
//
// They run on the embedded switch, and with the build tag bmv2 on real
// simple_switch_grpc. A test gets whichever the tag selects from testbed.Start.
package bmv2tests
