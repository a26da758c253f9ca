package doctor

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/internal/texttable"
)

var pipelineWords = map[dataplane.PipelineState]string{
	dataplane.SamePipeline:       "the one that the agent would set",
	dataplane.CompatiblePipeline: "compatible",
	dataplane.ForeignPipeline:    "not compatible",
}

// WriteText prints the report for people.
func (r *Report) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w)
	pipeline := "none"
	if r.Pipeline != dataplane.NoPipeline {
		pipeline = fmt.Sprintf("%s for %s, %s", cmp.Or(r.Name, "one with no name"), cmp.Or(r.Architecture, "an unnamed architecture"), pipelineWords[r.Pipeline])
	}
	fmt.Fprintf(out, "Target    %s\nProfile   %s\nPipeline  %s\n", r.Address, r.Profile, texttable.Plain(pipeline))
	if len(r.Profiles) > 0 {
		fmt.Fprintf(out, "Suits     %s\n", strings.Join(r.Profiles, ", "))
	}
	sizes, forms, checks := texttable.New("Table", ">Used", ">Size"), texttable.New("Group form", "Taken", "Evidence"), texttable.New("Check", "Result", "Detail")
	for _, t := range r.Tables {
		sizes.Add(t.Name, t.Used, t.Capacity)
	}
	if r.GroupSize > 0 {
		sizes.Add("one group", "", r.GroupSize)
	}
	for _, f := range r.Forms {
		taken := "unknown"
		if f.Supported != nil {
			taken = map[bool]string{true: "yes", false: "no"}[*f.Supported]
		}
		forms.Add(f.Form, taken, f.Evidence)
	}
	for _, c := range r.Checks {
		checks.Add(c.Name, map[bool]string{true: "pass", false: "FAIL"}[c.Passed], texttable.Plain(c.Detail))
	}
	for _, table := range []*texttable.Table{sizes, forms, checks} {
		if table.Len() > 0 {
			fmt.Fprintln(out)
			_ = table.Print(out) // out keeps the first error for Flush
		}
	}
	return out.Flush()
}
