// Package linuxnet lays a topology out in network namespaces: one for each
// switch and one for its hosts, with a veth pair for each cable. It sends
// packets between the hosts, and sees by which port each leaves each switch.
package linuxnet
