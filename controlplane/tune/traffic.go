package tune

import (
	"fmt"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/csvfile"
)

type flow struct {
	key            fib.Key
	bytesPerSecond float64
}

func (t *trace) addTraffic(path string, routed func(fib.Key) bool) error {
	rows, err := csvfile.Read(path, "prefix", "mbps")
	if err != nil {
		return err
	}
	for _, row := range rows {
		prefix, err := row.Prefix("prefix")
		if err != nil {
			return err
		}
		mbps, err := row.Number("mbps")
		if err != nil {
			return err
		}
		if mbps < 0 || mbps > 1e12 {
			return row.Errorf("%v Mbit/s is out of range", mbps)
		}
		if key := (fib.Key{Prefix: prefix}); routed(key) {
			t.flows = append(t.flows, flow{key, mbps * 1e6 / 8})
		}
	}
	if t.Flows = len(t.flows); t.Flows == 0 {
		return fmt.Errorf("%s: none of its %d prefixes is among the routes", path, len(rows))
	}
	if missed := len(rows) - t.Flows; missed > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("%d of the %d prefixes in %s are not among the routes, and were left out.", missed, len(rows), path))
	}
	return nil
}
