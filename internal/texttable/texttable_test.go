package texttable

import (
	"strings"
	"testing"

	"github.com/jedib0t/go-pretty/v6/table"
	"github.com/jedib0t/go-pretty/v6/text"
	"pgregory.net/rapid"

	"github.com/headgate/headgate/internal/property"
)

func TestCellsAreAlignedAndHarmless(t *testing.T) {
	table := New("Name", ">Count", "Note")
	table.Add("a\x1b[2J\nb", 7, "")
	table.Add("c", 123456, "fine\u202e")
	var out strings.Builder
	if err := table.Print(&out); err != nil {
		t.Fatal(err)
	}
	want := "Name      Count  Note\na [2J b       7\nc        123456  fine\n"
	if out.String() != want || table.Len() != 0 {
		t.Errorf("got\n%q\nwant\n%q", out.String(), want)
	}
}

// The library is too slow for a full table of routes.
func TestTablesAreLaidOutAsGoPrettyDoes(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		ours, theirs, style := New("", ">Count", "Note"), table.NewWriter(), table.StyleDefault
		style.Options, style.Format.Header = table.OptionsNoBordersAndSeparators, text.FormatDefault
		style.Box.PaddingLeft, style.Box.PaddingRight = "", "  "
		theirs.SetStyle(style)
		theirs.SuppressTrailingSpaces()
		theirs.AppendHeader(table.Row{"", "Count", "Note"})
		theirs.SetColumnConfigs([]table.ColumnConfig{{Number: 2, Align: text.AlignRight, AlignHeader: text.AlignRight}})
		word := rapid.StringOfN(rapid.RuneFrom([]rune("a1 é世\u0301\u00a0\t\n\x1b")), 0, 8, -1)
		for _, cells := range rapid.SliceOf(rapid.SliceOfN(word, 1, 4)).Draw(t, "rows") {
			var row table.Row
			for _, c := range cells {
				row = append(row, Plain(c))
			}
			ours.AddText(cells...)
			theirs.AppendRow(row)
		}
		var out strings.Builder
		if err := ours.Print(&out); err != nil || out.String() != theirs.Render()+"\n" {
			t.Fatalf("got\n%q\nwant\n%q\n%v", &out, theirs.Render(), err)
		}
	})
}
