package yamlfile

import "testing"

func TestAFileIsEditedWithItsMergesWrittenOut(t *testing.T) {
	var all map[string]any
	f, err := Decode("f", []byte("a: &a {x: 1, secret: s} # s\nlist: [{<<: *a, x: 2}, {y: []}]\nmore: [{z: 1}]\n"), &all)
	if err != nil {
		t.Fatal(err)
	}
	before := f.Value()
	after := before.Without("secret").Set("list[1].on", Scalar("true")).Set("more[0].z", Scalar("2")).Set("a", Value{}).
		Set("none.such", Value{}).Set("list[7].x", Scalar("1")).Append("more", Scalar("w"))
	for got, want := range map[string]string{
		before.String(): "{a: {x: 1, secret: s}, list: [{x: 2, secret: s}, {y: []}], more: [{z: 1}]}",
		after.String():  "{list: [{x: 2}, {y: [], on: true}], more: [{z: 2}, w]}",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
