package te

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/headgate/headgate/internal/texttable"
)

// listed is the most rows of a table for the terminal.
const listed = 20

func precise(fraction float64) string { return fmt.Sprintf("%.2f%%", 100*fraction) }

// above is how far a is above b, as a fraction of b.
func above(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a/b - 1
}

// WriteText writes a summary for a terminal, and the largest splits: in whole weights, if there are any.
func (s *Solution) WriteText(w io.Writer) error {
	var b strings.Builder
	paths := 0
	for _, split := range s.Splits {
		paths += len(split.Paths)
	}
	fmt.Fprintf(&b, "Maximum link utilisation %s, which is %.3f%% above the lower bound of %s.\n", precise(s.MLU), 100*above(s.MLU, s.LowerBound), precise(s.LowerBound))
	fmt.Fprintf(&b, "%s on %s, with %s of the traffic in transit. %s, %.2f s.\n",
		texttable.Count(len(s.Splits), "pair"), texttable.Count(paths, "path"), texttable.Percent(s.Transit), texttable.Count(s.Sweeps, "sweep"), s.Seconds)
	splits := s.Splits
	if t := s.Tables; t != nil {
		var most SwitchUse
		for _, u := range t.Switches {
			most = SwitchUse{Groups: max(most.Groups, u.Groups), Members: max(most.Members, u.Members), LargestGroup: max(most.LargestGroup, u.LargestGroup)}
		}
		fmt.Fprintf(&b, "In whole weights %s (%+.2f%%); rounded plainly %s (%+.2f%%).\n", precise(t.MLU), 100*above(t.MLU, s.MLU), precise(t.PlainMLU), 100*above(t.PlainMLU, s.MLU))
		fmt.Fprintf(&b, "A slice takes at most %s and %s of a switch; its largest group has %d.\n", texttable.Count(most.Groups, "group"), texttable.Count(most.Members, "slot"), most.LargestGroup)
		if c := t.Change; c != nil {
			fmt.Fprintf(&b, "Since the start, the weights of %d of %s have changed, which moves %s of the traffic.\n", c.Pairs, texttable.Count(len(t.Splits), "pair"), precise(c.Moved))
		}
		splits = t.Splits
	}
	if err := writeSplits(&b, splits); err != nil {
		return err
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func writeSplits(b *strings.Builder, splits []Split) error {
	splits = slices.DeleteFunc(slices.Clone(splits), func(s Split) bool { return s.Gbps == 0 })
	if len(splits) == 0 {
		return nil
	}
	slices.SortStableFunc(splits, func(a, b Split) int { return cmp.Compare(b.Gbps, a.Gbps) })
	table := texttable.New("From", "To", ">Gbps", "Paths")
	for _, s := range splits[:min(len(splits), listed)] {
		table.Add(s.From, s.To, fmt.Sprintf("%.6g", s.Gbps), spellPaths(s.Paths))
	}
	b.WriteString("\n")
	err := table.Print(b)
	if len(splits) > listed {
		fmt.Fprintf(b, "These are the %d largest of %d; --json has them all.\n", listed, len(splits))
	}
	return err
}

func spellPaths(paths []Path) string {
	const most = 4
	var words []string
	for _, p := range paths[:min(len(paths), most)] {
		word := "direct"
		if len(p.Via) > 0 {
			word = "via " + p.Via[0]
		}
		if word += " " + texttable.Percent(p.Share); p.Weight > 0 && len(paths) > 1 {
			word += fmt.Sprintf(" (weight %d)", p.Weight)
		}
		words = append(words, word)
	}
	if len(paths) > most {
		words = append(words, fmt.Sprintf("and %d more", len(paths)-most))
	}
	return strings.Join(words, ", ")
}

// WriteText writes, for a terminal, the utilisation beside that of ECMP and the ideal, and the busiest links.
func (p *ClosPlan) WriteText(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "%.6g Gbit/s through %s.\n\n", p.Gbps, texttable.Count(len(p.Switches), "switch"))
	schemes := texttable.New("Split", ">Maximum utilisation", ">Gbit/s until a link is full")
	add := func(name string, mlu float64) {
		if mlu > 0 {
			schemes.Add(name, precise(mlu), fmt.Sprintf("%.1f", p.Gbps/mlu))
		}
	}
	add("ECMP", p.ECMPMLU)
	add("These weights", p.MLU)
	add("Ideal", p.IdealMLU)

	if p.MLU > p.ECMPMLU*(1+1e-6) {
		b.WriteString("A switch has more links than the group size lets it use. ECMP is shown over all of them; raise --group-size.\n\n")
	}

	type row struct {
		name string
		ClosUplink
	}
	var rows []row
	for _, s := range p.Switches {
		for _, u := range s.Uplinks {
			rows = append(rows, row{s.Name, u})
		}
	}
	slices.SortStableFunc(rows, func(a, b row) int { return cmp.Compare(b.Utilization, a.Utilization) })
	links := texttable.New("Busiest links, from", "To", ">Gbps", ">Weight", ">Utilisation")
	for _, r := range rows[:min(len(rows), listed/4)] {
		links.Add(r.name, r.Peer, r.Capacity, r.Weight, precise(r.Utilization))
	}
	for _, table := range []*texttable.Table{schemes, links} {
		if err := table.Print(&b); err != nil {
			return err
		}
		b.WriteString("\n")
	}
	_, err := io.WriteString(w, strings.TrimSuffix(b.String(), "\n"))
	return err
}
