package rehearse

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"strings"
)

// bytesPerPath is below half of what a run takes for each link and each prefix, so that none which could end is refused.
const bytesPerPath = 200

// leastMemory is that of one run. Where pods are aggregated, only the aggregates are counted.
func (r *Rehearsal) leastMemory() uint64 {
	aggregates, origins := map[netip.Prefix]bool{}, map[netip.Prefix]bool{}
	for _, n := range r.Nodes {
		if n.Aggregate.IsValid() {
			aggregates[n.Aggregate] = true
		}
		for _, o := range n.Origins {
			origins[o.Prefix] = true
		}
	}
	return bytesPerPath * uint64(len(r.Links)) * uint64(cmp.Or(len(aggregates), len(origins)))
}

// machineMemory is that of the container, if it has less. It is 0 where the system does not say.
func machineMemory() (bytes uint64) {
	if text, err := os.ReadFile("/proc/meminfo"); err == nil {
		if _, err := fmt.Sscanf(string(text), "MemTotal: %d kB", &bytes); err == nil {
			bytes <<= 10
		}
	}
	var limit uint64
	if text, err := os.ReadFile("/sys/fs/cgroup/memory.max"); err == nil {
		if _, err := fmt.Sscan(strings.TrimSpace(string(text)), &limit); err == nil {
			bytes = min(bytes, limit)
		}
	}
	return bytes
}

func (r *Rehearsal) checkMemory(has uint64) error {
	if needs := r.leastMemory(); has > 0 && needs > has {
		return fmt.Errorf("one order needs at least %.1f GB of memory, and this machine has %.1f; aggregate the pods, or rehearse a part", float64(needs)/1e9, float64(has)/1e9)
	}
	return nil
}
