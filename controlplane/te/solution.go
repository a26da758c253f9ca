package te

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// solutionFormat is the version of a [Solution] in JSON.
const solutionFormat = 1

// Solution is a routing of every pair that has a demand and a path.
type Solution struct {
	Format int `json:"format"`
	// MLU is the greatest utilisation of any link, in either direction, under Splits.
	MLU float64 `json:"mlu"`
	// LowerBound is an MLU that no routing of these pairs can beat.
	LowerBound float64 `json:"lower_bound"`
	// TimedOut says that the time limit cut the work short. The answer is valid all the same.
	TimedOut bool `json:"timed_out"`
	// Sweeps is how many turns each pair had, and Seconds how long it all took.
	Sweeps  int     `json:"sweeps"`
	Seconds float64 `json:"seconds"`
	// Transit is the part of the traffic that takes two hops.
	Transit float64    `json:"transit"`
	NoPath  []Unrouted `json:"no_path"`
	// Splits and Links are in the order of their names.
	Splits []Split    `json:"splits"`
	Links  []LinkLoad `json:"links"`
	// Tables is the routing in whole weights, where [Options.Tables] asked for it.
	Tables *Weights `json:"tables,omitempty"`
}

// Unrouted is a demand with no path. It is in none of the loads.
type Unrouted struct {
	From   string  `json:"from"`
	To     string  `json:"to"`
	Gbps   float64 `json:"gbps"`
	Reason string  `json:"reason"`
}

// Split is how a pair's demand is divided. The direct path, if used, is first.
type Split struct {
	From  string  `json:"from"`
	To    string  `json:"to"`
	Gbps  float64 `json:"gbps"`
	Paths []Path  `json:"paths"`
}

// Path is one way of a pair. The shares of a pair's paths sum to 1.
type Path struct {
	// Via is the transit block, or empty for the direct path.
	Via   []string `json:"via"`
	Share float64  `json:"share"`
	// Weight, in [Weights], is that of each parallel link to the path's first hop.
	Weight int `json:"weight,omitempty"`
}

// LinkLoad is the traffic in one direction over all the links between two blocks.
type LinkLoad struct {
	From        string  `json:"from"`
	To          string  `json:"to"`
	Links       int     `json:"links"`
	Capacity    float64 `json:"capacity_gbps"`
	Gbps        float64 `json:"gbps"`
	Utilization float64 `json:"utilization"`
	// Price proves the lower bound, which is the sum of each demand times the price of
	// its cheapest path, over the sum of each price times its capacity.
	Price float64 `json:"price,omitempty"`
}

// ReadSolution reads a [Solution] in JSON, to start from.
func ReadSolution(path string) (*Solution, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	// PowerShell redirects output as UTF-16.
	if data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var s Solution
	err = json.Unmarshal(data, &s)
	switch {
	case s.Format > solutionFormat:
		return nil, fmt.Errorf("%s:1: its format is %d, and this version reads %d", path, s.Format, solutionFormat)
	case err != nil:
		return nil, fmt.Errorf("%s:%d: it is not an answer of \"te solve --json\": %w", path, lineOf(data, err), err)
	case s.Format < 1:
		return nil, fmt.Errorf("%s:1: it has no format, so it is not an answer of \"te solve --json\"", path)
	}
	return &s, nil
}

func lineOf(data []byte, err error) int {
	var offset int64
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = syntax.Offset
	} else if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset = mistyped.Offset
	}
	return 1 + bytes.Count(data[:min(offset, int64(len(data)))], []byte("\n"))
}
