package texttable

import (
	"strings"
	"testing"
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
