#!/bin/sh
# A fabric of FRR routers in network namespaces, for the deploy tutorial. It needs root and FRR.
#
#   host1 - leaf1 = spine1, spine2 = leaf2 - host2
set -eu
here=$(dirname "$0")
routers='spine1 spine2 leaf1 leaf2'

inside() { node=$1 && shift && ip netns exec "fabric-$node" "$@"; }
tune() { inside "$1" sh -c "echo $3 >/proc/sys/net/$2"; }

cable() {
	ip link add "$2" netns "fabric-$1" type veth peer name "$4" netns "fabric-$3"
	inside "$1" ip link set "$2" up
	inside "$3" ip link set "$4" up
	# A veth leaves checksums for a card to fill in, and bmv2 is none.
	inside "$1" ethtool --offload "$2" tx off >/dev/null
	inside "$3" ethtool --offload "$4" tx off >/dev/null
}

start_frr() {
	tune "$1" ipv4/ip_forward 1
	tune "$1" ipv6/conf/all/forwarding 1
	install -d -o frr -g frr /run/frr "/run/frr/fabric-$1"
	for daemon in zebra bgpd; do
		inside "$1" "/usr/lib/frr/$daemon" --daemon --pathspace "fabric-$1" --vty_port 0 --config_file /dev/null
	done
	vtysh --vty_socket "/run/frr/fabric-$1" --inputfile "$here/$1.conf" >/dev/null
}

stop_frr() {
	for file in "/run/frr/fabric-$1"/*.pid; do
		[ -e "$file" ] || continue
		pid=$(cat "$file")
		ip netns pids "fabric-$1" | grep -qx "$pid" && kill "$pid"
		while ip netns pids "fabric-$1" | grep -qx "$pid"; do sleep 0.1; done
	done
	rm -rf "/run/frr/fabric-$1"
}

case ${1:-} in
up)
	for node in $routers host1 host2; do
		ip netns add "fabric-$node"
		inside "$node" ip link set lo up
		tune "$node" ipv6/conf/default/accept_dad 0
	done
	for n in 1 2; do
		cable "leaf$n" swp1 "host$n" eth0
		cable "leaf$n" swp51 spine1 "swp$n"
		cable "leaf$n" swp52 spine2 "swp$n"
		inside "host$n" ip address add "10.$n.0.2/24" dev eth0
		inside "host$n" ip address add "2001:db8:$n::2/64" dev eth0
		inside "host$n" ip route add default via "10.$n.0.1"
		inside "host$n" ip route add default via "2001:db8:$n::1"
	done
	for router in $routers; do start_frr "$router"; done
	;;
retire)
	# Linux stops routing, and the interfaces become bare wires for a P4 switch.
	stop_frr leaf1
	tune leaf1 ipv4/ip_forward 0
	inside leaf1 ip address flush dev lo scope global
	for n in 1 51 52; do
		inside leaf1 ip address flush dev "swp$n"
		tune leaf1 "ipv6/conf/swp$n/disable_ipv6" 1
		inside leaf1 ip link set "swp$n" address "02:ff:00:00:00:$n"
	done
	;;
down)
	for router in $routers; do stop_frr "$router"; done
	for node in $routers host1 host2; do
		[ ! -e "/run/netns/fabric-$node" ] || ip netns delete "fabric-$node"
	done
	;;
*)
	echo "usage: $0 up | retire | down" >&2
	exit 2
	;;
esac
