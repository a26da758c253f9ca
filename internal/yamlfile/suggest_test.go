package yamlfile

import "testing"

func TestSwappedLettersSuggestTheWordOfTheSameLength(t *testing.T) {
	if got := Suggest("FWS1", []string{"FSW", "FSW1", "FSW2"}); got != `did you mean "FSW1"?` {
		t.Error(got)
	}
}
