// Package afpacket sends and receives whole Ethernet frames on a Linux interface.
package afpacket
