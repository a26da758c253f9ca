package mark

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/egressspec"
)

// Config says which flows to mark, and where their measurements go.
type Config struct {
	// Interfaces names those by which the flows leave.
	Interfaces []string
	// Shares is the fraction of new flows that get each DSCP. Those of DSCP 0 are measured as they
	// are, to compare with. Where it is absent it is as large as the largest, if so many are left.
	Shares map[uint8]float64
	// Interval is the time between reports.
	Interval time.Duration
	// Controller is the URL of the egress controller, or empty for none. TLS is for https.
	Controller string
	TLS        *tls.Config
	// Server is the name in the reports.
	Server string
	// Output, unless nil, gets each flow of each report as a line of JSON.
	Output io.Writer
	// Logger is nil for silence.
	Logger *slog.Logger
}

// Check returns the first fault that needs no kernel to find.
func (c Config) Check() error {
	if len(c.Interfaces) == 0 {
		return errors.New("no interface is named")
	}
	if c.Interval < 10*time.Millisecond {
		return fmt.Errorf("the interval is %v, and must be at least 10ms", c.Interval)
	}
	if c.Controller == "" && c.Output == nil {
		return errors.New("the measurements would go nowhere; name a controller, or have them printed")
	}
	switch u, err := url.Parse(c.Controller); {
	case c.Controller == "":
	case err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https":
		return fmt.Errorf("%q is not the URL of a controller, such as http://127.0.0.1:9180", c.Controller)
	case c.TLS != nil && u.Scheme != "https":
		return fmt.Errorf("%s would not use TLS; start it with https://", c.Controller)
	}
	var sum float64
	for _, dscp := range slices.Sorted(maps.Keys(c.Shares)) {
		if egressspec.DSCP(dscp) > egressspec.MaxDSCP {
			return fmt.Errorf("%d is not a DSCP; they run from 0 to %d", dscp, egressspec.MaxDSCP)
		}
		if !(c.Shares[dscp] >= 0) {
			return fmt.Errorf("DSCP %d cannot have %v of the flows", dscp, c.Shares[dscp])
		}
		sum += c.Shares[dscp]
	}
	if sum == 0 || sum > 1+1e-9 {
		return fmt.Errorf("the shares add up to %.4g%% of the flows, and must be above 0 and at most 100%%", 100*sum)
	}
	return nil
}

// drawBits is the size of the number that a flow draws.
const drawBits = 30

// band gives a DSCP to the flows that draw below a number, and are in no earlier band.
type band struct {
	dscp  uint8
	below int32
}

func (c Config) bands() (bands []band) {
	var sum, largest float64
	add := func(dscp uint8, share float64) {
		sum, largest = min(1, sum+share), max(largest, share)
		bands = append(bands, band{dscp, int32(sum * (1 << drawBits))})
	}
	for _, dscp := range slices.Sorted(maps.Keys(c.Shares)) {
		add(dscp, c.Shares[dscp])
	}
	if _, given := c.Shares[0]; !given {
		add(0, largest)
	}
	return bands
}
