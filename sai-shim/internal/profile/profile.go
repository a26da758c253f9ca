// Package profile reads the library's settings from a SAI profile.
package profile

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/tlsfile"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

const (
	prefix = "HEADGATE_"
	// bootType is SAI's own key. 1 is a warm boot.
	bootType = "SAI_BOOT_TYPE"
)

// Settings is what a profile says.
type Settings struct {
	Plane  dataplane.Config
	Switch sai.Config
	// Timeout bounds the wait for the target when the switch is created.
	Timeout time.Duration
	tls     tlsfile.Files
}

// Read takes the settings from get, which returns "" for a key that is not set.
// Listed are the profile's keys, as far as they are known: a misspelt one is an error.
func Read(get func(key string) string, listed []string) (Settings, error) {
	s := Settings{Plane: dataplane.Config{DeviceID: 1, Profile: fib.Profiles()[0], Budget: fib.DefaultBudget()}, Timeout: 10 * time.Second}
	s.Switch.Ports, _ = parsePorts("1-32")
	readers := s.readers()
	known := slices.Sorted(maps.Keys(readers))
	var faults []error
	for _, key := range listed {
		if name, ours := strings.CutPrefix(key, prefix); ours && readers[name] == nil {
			faults = append(faults, fmt.Errorf("there is no key %q; after %s come %s", key, prefix, strings.Join(known, ", ")))
		}
	}
	for _, name := range known {
		if value := strings.TrimSpace(get(prefix + name)); value != "" {
			if err := readers[name](value); err != nil {
				faults = append(faults, fmt.Errorf("%s%s is %q: %w", prefix, name, value, err))
			}
		}
	}
	if s.Plane.Address == "" {
		faults = append(faults, errors.New(prefix+"TARGET must name the P4Runtime target, such as 127.0.0.1:9559"))
	}
	if get(bootType) == "1" {
		faults = append(faults, errors.New(bootType+" asks for a warm boot, and creating the switch would empty its tables"))
	}
	var err error
	s.Plane.TLS, err = s.tls.Client()
	s.Switch.GroupSize = s.Plane.Budget.GroupSize
	if s.Switch.Strict {
		s.Plane.Budget.Tolerance = 0
	}
	return s, errors.Join(append(faults, err)...)
}

func (s *Settings) readers() map[string]func(string) error {
	const most = 1<<31 - 1
	b := &s.Plane.Budget
	return map[string]func(string) error{
		"TARGET": func(v string) error {
			if _, _, err := net.SplitHostPort(v); err != nil {
				return errors.New("write it as HOST:PORT")
			}
			s.Plane.Address = v
			return nil
		},
		"TARGET_PROFILE":   func(v string) (err error) { s.Plane.Profile, err = fib.ProfileNamed(v); return err },
		"PORTS":            func(v string) (err error) { s.Switch.Ports, err = parsePorts(v); return err },
		"DEVICE_ID":        number(&s.Plane.DeviceID, 0, 1<<64-1),
		"ELECTION_ID":      number(&s.Plane.ElectionID, 1, 1<<64-1),
		"HASH_SEED":        number(&s.Plane.HashSeed, 0, 1<<32-1),
		"GROUPS":           number(&b.Groups, 0, most),
		"MEMBERS":          number(&b.Members, 0, most),
		"GROUP_SIZE":       number(&b.GroupSize, 1, sai.LargestGroup),
		"STRICT":           flag(&s.Switch.Strict),
		"REPLACE_PIPELINE": flag(&s.Plane.ReplacePipeline),
		"QUIET":            duration(&b.Quiet),
		"TIMEOUT":          duration(&s.Timeout),
		"TLS_CA":           text(&s.tls.CA),
		"TLS_CERT":         text(&s.tls.Cert),
		"TLS_KEY":          text(&s.tls.Key),
		"TLS_SERVER_NAME":  text(&s.tls.ServerName),
	}
}

func number[T int | uint32 | uint64](to *T, least, most uint64) func(string) error {
	return func(v string) error {
		n, err := strconv.ParseUint(v, 10, 64)
		if err != nil || n < least || n > most {
			return fmt.Errorf("it is a whole number from %d to %d", least, most)
		}
		*to = T(n)
		return nil
	}
}

func flag(to *bool) func(string) error {
	return func(v string) (err error) {
		if *to, err = strconv.ParseBool(v); err != nil {
			return errors.New("it is 1 or 0, or true or false")
		}
		return nil
	}
}

func duration(to *time.Duration) func(string) error {
	return func(v string) (err error) {
		if *to, err = time.ParseDuration(v); err != nil || *to < 0 {
			return errors.New("it is a time such as 500ms or 10s")
		}
		return nil
	}
}

func text(to *string) func(string) error {
	return func(v string) error { *to = v; return nil }
}

func parsePorts(list string) (ports []fib.Port, _ error) {
	for item := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, errFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 32)
		last, errLast := strconv.ParseUint(strings.TrimSpace(to), 10, 32)
		if errFirst != nil || errLast != nil || first > last || last > uint64(fib.MaxPort) {
			return nil, fmt.Errorf("it lists ports from 0 to %d, such as 1-8,12", fib.MaxPort)
		}
		for port := fib.Port(first); port <= fib.Port(last); port++ {
			if slices.Contains(ports, port) {
				return nil, fmt.Errorf("port %d is given twice", port)
			}
			ports = append(ports, port)
		}
	}
	return ports, nil
}
