#!/bin/bash
# Sends about 200 large UDP packets a second to an address, each of a flow of its own, until it is stopped.
while sleep 0.05; do
	for _ in {1..10}; do printf '%1400s' '' >"/dev/udp/$1/9"; done
done
