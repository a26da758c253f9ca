package te

import (
	"github.com/headgate/headgate/internal/yamlfile"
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

// startFile is what a new search uses of a [Solution].
type startFile struct {
	yamlfile.Foreign
	Format int         `yaml:"format,required,version"`
	Splits startSplits `yaml:"splits"`
	Tables *struct {
		yamlfile.Foreign
		Splits startSplits `yaml:"splits"`
	} `yaml:"tables"`
	Links []struct {
		yamlfile.Foreign
		From  string  `yaml:"from,required"`
		To    string  `yaml:"to,required"`
		Price float64 `yaml:"price"`
	} `yaml:"links"`
}

type startSplits []struct {
	yamlfile.Foreign
	From  string `yaml:"from,required"`
	To    string `yaml:"to,required"`
	Paths []struct {
		yamlfile.Foreign
		Via    []string `yaml:"via"`
		Share  float64  `yaml:"share,required"`
		Weight int      `yaml:"weight"`
	} `yaml:"paths"`
}

func (in startSplits) splits() (splits []Split) {
	for _, split := range in {
		paths := make([]Path, len(split.Paths))
		for i, p := range split.Paths {
			paths[i] = Path{Via: p.Via, Share: p.Share, Weight: p.Weight}
		}
		splits = append(splits, Split{From: split.From, To: split.To, Paths: paths})
	}
	return splits
}

// ReadSolution reads the shares, weights and prices of a [Solution] in JSON, to start from.
func ReadSolution(path string) (*Solution, error) {
	in := startFile{Format: solutionFormat}
	if _, err := yamlfile.LoadData(path, &in); err != nil {
		return nil, err
	}
	s := &Solution{Format: in.Format, Splits: in.Splits.splits()}
	if in.Tables != nil {
		s.Tables = &Weights{Splits: in.Tables.Splits.splits()}
	}
	for _, l := range in.Links {
		s.Links = append(s.Links, LinkLoad{From: l.From, To: l.To, Price: l.Price})
	}
	return s, nil
}
